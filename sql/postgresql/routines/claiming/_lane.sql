-- A subscription's ready requests form two lanes, so that a retry budget can hold one back: its id for first
-- attempts, and the negative of its id for retries.
-- The index request_ready stores this value, so a change to the result needs that index rebuilt.
--
-- Locks: none.
-- Called by: every query for ready requests.
-- Released workers call this, so its name, arguments and result must stay.
create or replace function outbox._lane(subscription_id integer, errors integer)
returns integer
language sql immutable
return case when errors > 0 then -subscription_id else subscription_id end;
