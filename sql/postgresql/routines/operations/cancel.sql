-- Cancels a pending or dead request. False if it is running or finished.
--
-- Locks: the request, until the caller's transaction ends.
-- Called by: operators. It is public.
create or replace function outbox.cancel(id bigint)
returns boolean
language sql
security definer set search_path = pg_catalog, pg_temp
as $$
    select outbox._record('cancel', 'request = ' || id, outbox._change('Cancel', array[id], null) = 1)
$$;
