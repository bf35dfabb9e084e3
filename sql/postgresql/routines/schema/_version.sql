-- The schema's version, for when a clean-up has emptied the migration table. Every migration changes this.
--
-- Locks: none.
-- Called by: the store, which also looks it up by name.
create or replace function outbox._version(out version integer, out oldest_compatible integer)
language sql
as 'select 9, 1';
