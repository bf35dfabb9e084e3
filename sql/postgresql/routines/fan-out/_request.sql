-- The request that an event gets for a subscription. The planner inlines this.
-- A delayed request holds up its key if the key is ordered, but not if it is only rate limited.
--
-- Locks: none.
-- Called by: _move and _backfill.
create or replace function outbox._request(
    seq bigint, raised_at timestamptz, bytes integer, urgency integer, due timestamptz, event_key text,
    s outbox.subscription, moment timestamptz)
returns table (
    id bigint, run_at timestamptz, subscription_id integer, handler_id integer, priority integer, size integer,
    max_errors integer, state text, key text)
language sql immutable
as $$
    select
        seq * 100000 + s.id,
        coalesce(due, raised_at),
        s.id,
        s.handler_id,
        coalesce(urgency, s.priority),
        bytes,
        s.max_errors,
        case when k.key is not null then 'blocked' when due > moment then 'scheduled' else 'ready' end,
        k.key
    from (select case when s.ordered or (s.paced and (due > moment) is not true) then event_key end as key) k
$$;
