-- Makes functions public. They run with their owner's rights, so a caller needs no grant on a private table, only one
-- on the function. Nobody has that grant at first.
--
-- Locks: the functions' catalog rows.
-- Called by: a migration that adds a public function.
create or replace procedure outbox._publish(variadic names text[])
language sql
as $$
    call outbox._alter(
        'alter function %1$s security definer set search_path = pg_catalog, pg_temp; '
        'revoke execute on function %1$s from public',
        variadic names)
$$;
