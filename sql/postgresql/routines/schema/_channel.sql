-- The channel for LISTEN and NOTIFY. It is named after a table's oid, so that each outbox in a database has its own.
--
-- Locks: none.
-- Called by: workers that listen, and everything that wakes them.
-- Released workers call this, so its name, arguments and result must stay.
create or replace function outbox._channel()
returns text
language sql stable
return 'outbox_' || 'outbox.heartbeat'::regclass::oid;
