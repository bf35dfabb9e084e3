-- The one clock for due times and leases. Tests replace it to stop or move time.
--
-- Locks: none.
-- Called by: the store, the views, column defaults and every routine that needs the time.
-- Released workers call this, so its name, arguments and result must stay.
create or replace function outbox._now()
returns timestamptz
language sql
as 'select clock_timestamp()';
