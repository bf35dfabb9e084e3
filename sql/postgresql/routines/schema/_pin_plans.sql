-- Leaves the planner only index plans for the given functions and for what they call, because a queue's statistics
-- are always stale. A routine's file spells out the same settings, so a new migration does not need this.
--
-- Locks: the functions' catalog rows.
-- Called by: released migrations.
create or replace procedure outbox._pin_plans(variadic names text[])
language sql
as $$
    call outbox._alter(
        'alter function %s set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off '
        'set enable_mergejoin = off set jit = off set plan_cache_mode = force_generic_plan',
        variadic names)
$$;
