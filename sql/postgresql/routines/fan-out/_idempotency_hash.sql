-- What is stored of an idempotency key. Each tenant and event name has its own keys.
--
-- Locks: none.
-- Called by: _drop_repeats and _keep_idempotency_keys.
create or replace function outbox._idempotency_hash(tenant text, name text, key text)
returns bytea
language sql stable
return sha256(convert_to(concat(length(tenant) || '/' || tenant, length(name) || ':' || name, key), 'UTF8'));
