-- The key behind which a saga's requests queue when they cannot run at once.
--
-- Locks: none.
-- Called by: _begin_step, _save_step and _saga_lock.
create or replace function outbox._saga_key(saga_id text, saga_tenant text)
returns text
language sql immutable
return 'outbox-saga:' || length(saga_tenant)::text || '/' || saga_tenant || saga_id;
