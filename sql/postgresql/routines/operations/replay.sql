-- Gives a dead request a fresh set of errors, and makes it due after the delay. False if it is not dead.
--
-- Locks: the request, until the caller's transaction ends.
-- Called by: operators. It is public.
create or replace function outbox.replay(id bigint, delay interval default '0')
returns boolean
language sql
security definer set search_path = pg_catalog, pg_temp
as $$
    select outbox._record('replay', 'request = ' || id, outbox._change('Replay', array[id], array[delay]) = 1)
$$;
