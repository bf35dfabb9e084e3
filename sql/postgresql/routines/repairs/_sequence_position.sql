-- The number before the one that a sequence gives next. Null if this role may not know.
--
-- Locks: none that keeps anyone from drawing a number.
-- Called by: the store's integrity check, and the other routines in this folder.
create or replace function outbox._sequence_position(sequence regclass, out reached bigint)
language plpgsql
as $$
begin
    if has_sequence_privilege(sequence, 'select') then
        reached := pg_sequence_last_value(sequence);
        if reached is null then
            execute format('select last_value - 1 from %s', sequence) into reached;
        end if;
    end if;
end $$;
