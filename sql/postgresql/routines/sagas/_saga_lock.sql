-- The key of the advisory lock that allows one step of a saga at a time. A row lock would not do, because a saga that
-- has yet to start has no row. Two sagas with one hash only take turns.
--
-- Locks: none itself.
-- Called by: _begin_step and _cancel_saga.
create or replace function outbox._saga_lock(handler integer, saga_id text, saga_tenant text)
returns bigint
language sql stable
return hashtextextended(
    outbox._saga_key(saga_id, saga_tenant) collate "C", ('outbox.saga'::regclass::oid::bigint << 32) + handler);
