-- Fails unless a name, key or id has a length that the outbox accepts.
--
-- Locks: none.
-- Called by: raise.
create or replace function outbox._check_text(what text, value text)
returns void
language plpgsql
as $$
begin
    if length(value) not between 1 and 512 then
        raise exception '% has % characters, and must have 1 to 512', what, length(value)
            using errcode = 'invalid_parameter_value';
    end if;
end $$;
