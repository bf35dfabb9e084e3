-- Runs a statement that changes a table that running workers use, and tries again until it gets the lock.
--
-- Locks: whatever the statement locks. Workers queue behind a request for that lock, so each request is brief.
-- Called by: migrations.
create or replace procedure outbox._alter_table(statement text)
language plpgsql
set lock_timeout = '200ms'
as $$
begin
    loop
        begin
            execute statement;
            return;
        exception when lock_not_available then
            perform pg_sleep(1);
        end;
    end loop;
end $$;
