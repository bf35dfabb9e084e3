-- Runs a statement for each of this schema's functions with the given names. %s in it stands for the function.
--
-- Locks: the functions' catalog rows.
-- Called by: _pin_plans and _publish.
create or replace procedure outbox._alter(settings text, variadic names text[])
language plpgsql
as $$
declare
    f regprocedure;
begin
    for f in
        select oid from pg_proc
        where pronamespace = (select relnamespace from pg_class where oid = 'outbox.heartbeat'::regclass)
            and proname = any (names)
    loop
        execute format(settings, f);
    end loop;
end $$;
