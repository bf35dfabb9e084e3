-- Where a rate counts from: its due time, unless that is long past. The tolerance lets a claim that is a little late
-- keep its place.
--
-- Locks: none.
-- Called by: _open_gate, _pace_keys and _charge_gate.
create or replace function outbox._rate_base(due float8, now_ms float8, tolerance_ms float8)
returns float8
language sql immutable
return case when due >= now_ms - tolerance_ms then due else now_ms end;
