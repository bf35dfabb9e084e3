using Outbox.Storage;

namespace Outbox.Sqlite;

/// <summary>
/// Postpones a saga's request until its turn, the saga's start, or the events that came before a timeout. PostgreSQL's
/// routines <c>_wait_for_turn</c>, <c>_wait_for_start</c> and <c>_wait_for_earlier_events</c> give the reasons.
/// </summary>
internal sealed class SagaWaits(Session session, SagaRows saga, PlannedStep step)
{
    private const long ShortestWaitMs = 50;
    private const long LongestWaitForTurnMs = 10_000;
    private const long LongestWaitForEventsMs = 300_000;
    private const long GivesWayToRunningMs = 2_000;
    private const long GivesWayMs = 3_600_000;

    private const string HasEarlier = """
        select 1 from outbox_request where handler_id = $2 and key = $4 and state <> 'blocked' and +id < $5
        union all
        select 1 from outbox_request where handler_id = $2 and key = $4 and state = 'blocked' and id < $5
        """;

    /// <summary>Returns since when it has waited, if $5 has ever been given.</summary>
    private const string NoteWait = """
        insert into outbox_saga_request (id, handler_id, tenant, request_id, postponed_at)
        values ($1, $2, $3, $4, $5)
        on conflict do update set postponed_at = coalesce(postponed_at, $5)
        returning postponed_at
        """;

    private const string ReadWait = "select postponed_at from outbox_saga_request where request_id = $1";

    private const string IsNoTimeout =
        "not exists (select 1 from outbox_saga_request w where w.request_id = other.id and w.timeout is not null)";

    private const string HasEarlierEvents = $"""
        select 1
        from outbox_request own
        join outbox_event e on e.seq = $1 / 100000
        where own.id = $1 and (
            (select raised_at from outbox_event where processed_at is null order by seq limit 1) < e.run_at - 1000
            or exists (
                select 1
                from outbox_subscription s
                cross join outbox_request other on other.id = (
                    select id
                    from outbox_request r
                    where r.state = 'ready' and r.subscription_id = s.id and (r.errors > 0) = 0
                        and r.priority = s.priority and r.tenant = own.tenant
                        and (r.key glob '{ISagaStore.Prefix}*') is not true
                    order by id
                    limit 1
                )
                where s.handler_id = own.handler_id and other.run_at < e.run_at - 1000 and {IsNoTimeout}
            )
            or ($2 and exists (
                select 1
                from outbox_request other indexed by outbox_request_running
                where other.state = 'running' and other.handler_id = own.handler_id and other.tenant = own.tenant
                    and other.run_at < e.run_at - 1000 and {IsNoTimeout}
            ))
        )
        """;

    /// <summary>Without a time, it queues for the key. A suspect stays one, and so cannot queue.</summary>
    private static readonly string Postpone = $"""
        update outbox_request
        set state = iif(is_suspect, 'suspect', iif($3 is null, 'blocked', 'scheduled')),
            run_at = iif(is_suspect, $5 + 1000, coalesce($3, run_at)), key = iif(is_suspect, key, $2),
            worker_id = null, lease = null, progress_message = $4
        from (select crashes >= {ClaimedRequest.CrashesBeforeIsolation} as is_suspect from outbox_request where id = $1)
        where id = $1
        """;

    /// <summary>A request that has died of waiting and is replayed waits anew.</summary>
    private const string ReadDeadline = """
        select waits_until
        from outbox_saga_request w
        where request_id = $2 and +id = $1
            and not exists (select 1 from outbox_attempt_log a where a.request_id = $2 and a.failed_at >= w.waits_until)
        """;

    /// <summary>No code of the saga has run for it, so it has caused none of the crashes that it has seen.</summary>
    private const string NoteDeadline = """
        replace into outbox_saga_request (id, handler_id, tenant, request_id, waits_until) values ($1, $2, $3, $4, $5);
        update outbox_request set crashes = 0 where id = $4
        """;

    private const string Wake = $"""
        update outbox_request
        set state = 'blocked', key = $4, run_at = $5, progress_message = null
        where id in (select request_id from outbox_saga_request where {SagaRows.OfSaga} and waits_until is not null)
            and +state = 'scheduled' and +key is null;
        update outbox_saga_request set waits_until = null where {SagaRows.OfSaga} and waits_until is not null
        """;

    private string SagaKey => $"{ISagaStore.Prefix}{step.Tenant.Length}/{step.Tenant}{step.SagaId}";

    /// <summary>Only the replies that waited for the start make a queue here.</summary>
    public bool TryWaitForTurn(string? heldKey)
    {
        var place = step.Kind == StepKind.Timeout ? long.MaxValue : step.RequestId;
        if (heldKey == SagaKey || !session.Exists(HasEarlier, [.. saga.Address, SagaKey, place]))
        {
            return false;
        }

        var since = session.Scalar(NoteWait, [.. saga.Address, step.RequestId, heldKey is null ? null : session.Now]);
        var waitMs = Math.Clamp((session.Now - since ?? 0) / 4, ShortestWaitMs, LongestWaitForTurnMs);
        GiveBack(heldKey ?? SagaKey, heldKey is null ? null : session.Now + waitMs, why: null);
        return true;
    }

    public bool TryWaitForEarlierEvents()
    {
        var waitedMs = session.Now - session.Scalar(ReadWait, step.RequestId) ?? 0;
        if (waitedMs >= GivesWayMs || !session.Exists(HasEarlierEvents, step.RequestId, waitedMs < GivesWayToRunningMs))
        {
            return false;
        }

        session.Execute(NoteWait, [.. saga.Address, step.RequestId, session.Now]);
        var until = session.Now + Math.Clamp(waitedMs, ShortestWaitMs, LongestWaitForEventsMs);
        GiveBack(key: null, until, "Waits for events that came before it was due.");
        return true;
    }

    public StepVerdict WaitForStart()
    {
        var until = session.Scalar(ReadDeadline, step.SagaId, step.RequestId)
            ?? session.Now + (long)step.StartWait.TotalMilliseconds;
        if (until <= session.Now)
        {
            return StepVerdict.Expired;
        }

        session.Execute(NoteDeadline, [.. saga.Address, step.RequestId, until]);
        GiveBack(key: null, until, $"Waits for the saga '{step.SagaId}' to start.");
        return StepVerdict.Postponed;
    }

    public void WakeAll() => session.Execute(Wake, [.. saga.Address, SagaKey, session.Now]);

    private void GiveBack(string? key, long? until, string? why) =>
        session.Execute(Postpone, step.RequestId, key, until, why, session.Now);
}
