-- Logs a change that was made through a public function, if it changed anything. Returns "changed".
--
-- Locks: none.
-- Called by: replay, cancel and cancel_event.
create or replace function outbox._record(action text, target text, changed boolean)
returns boolean
language plpgsql
as $$
begin
    if changed then
        insert into outbox.change_log (actor, action, target, total)
        values (session_user, action, target, case when action <> 'cancel event' then 1 end);
    end if;
    return changed;
end $$;
