-- Records which session sends a worker's heartbeats. Returns how often it has been taken over for an ended session,
-- which a worker that lost an earlier reply can still compare with what it knew.
--
-- Locks: the worker's heartbeat row, so that it comes either before a takeover or after it.
-- Called by: a worker, in the first statement and with the first heartbeat of each connection.
create or replace function outbox._note_session(worker integer, is_direct boolean, overlapping integer[])
returns integer
language sql
as $$
    update outbox.heartbeat
    set session_pid = case when is_direct then pg_backend_pid() end,
        session_server = pg_postmaster_start_time(),
        session_missed_at = null,
        may_overlap = overlapping
    where id = worker
    returning early_takeovers
$$;
