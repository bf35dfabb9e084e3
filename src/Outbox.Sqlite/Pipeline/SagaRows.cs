using System.Text;
using Outbox.Storage;

namespace Outbox.Sqlite;

/// <summary>One saga's row, steps and timeouts, within a write transaction.</summary>
internal sealed class SagaRows(Session session, string id, int handlerId, string tenant)
{
    /// <summary>Every statement gets the saga as its first three parameters.</summary>
    public const string OfSaga = "id = $1 and handler_id = $2 and tenant = $3";

    private const int StepsKept = 1000;

    private const string ReadSaga = $"select state = 'open', data from outbox_saga where {OfSaga}";

    private const string SaveSaga = """
        insert into outbox_saga (id, handler_id, tenant, seq, state, started_at, updated_at, finished_at, steps, data)
        values ($1, $2, $3, $4, iif($5, 'completed', 'open'), $6, $6, iif($5, $6, null), 1, $7)
        on conflict do update
        set state = excluded.state, updated_at = $6, finished_at = excluded.finished_at, steps = steps + 1, data = $7
        returning steps
        """;

    private const string CountIgnored =
        $"update outbox_saga set steps = steps + 1, ignored = ignored + 1 where {OfSaga} returning steps";

    private const string CancelSaga = $"""
        update outbox_saga set state = 'canceled', updated_at = $4, finished_at = $4
        where {OfSaga} and +state = 'open'
        """;

    private const string LogStep = $"""
        insert into outbox_saga_step (id, handler_id, tenant, number, ran_at, event_id, event_name, ignored)
        values ($1, $2, $3, $4, $5, $6, $7, $8);
        delete from outbox_saga_step where {OfSaga} and number = $4 - $9;
        delete from outbox_saga_request where request_id = $10
        """;

    private const string FindTimeout =
        "select 1 from outbox_saga_request where request_id = $1 and timeout is not null";

    private const string ForgetTimeouts = $"""
        delete from outbox_saga_request
        where {OfSaga} and timeout is not null and ($4 is null or timeout in (select value from json_each($4)))
        returning request_id
        """;

    /// <summary>One that is running or dead keeps its request, and is ignored if that runs.</summary>
    private const string CancelPending = """
        update outbox_request
        set state = 'canceled', finished_at = $2, key = null, progress = null, progress_message = null
        where id in (select value from json_each($1)) and +state in ('ready', 'scheduled', 'blocked', 'suspect')
        """;

    /// <summary>The event is stored as fanned out already, so that no other handler gets it.</summary>
    private const string InsertTimeoutEvent = """
        insert into outbox_event (
            id, raised_at, processed_at, size, run_at, name, entity_name, entity_id, correlation_id, headers, data,
            tenant
        )
        values ($1, $2, $2, $3, coalesce($4, $2 + $5), $6, $7, $8, $9, $10, $11, $12)
        returning seq
        """;

    private const string InsertTimeoutRequest = """
        insert into outbox_request (id, subscription_id, handler_id, priority, size, max_errors, state, run_at, tenant)
        select e.seq * 100000 + s.id, s.id, $2, s.priority, e.size, s.max_errors, 'scheduled', e.run_at,
            coalesce(e.tenant, '')
        from outbox_event e
        join outbox_subscription s on s.event_name = e.name and s.handler_id = $2
        where e.seq = $1
        returning id
        """;

    private const string LinkTimeout =
        "replace into outbox_saga_request (id, handler_id, tenant, request_id, timeout) values ($1, $2, $3, $4, $5)";

    public object?[] Address => [id, handlerId, tenant];

    public (bool IsOpen, byte[] Data)? Read() =>
        session
            .Query<(bool, byte[])?>(
                row => (row.GetBoolean(0), Encoding.UTF8.GetBytes(row.GetString(1))),
                ReadSaga,
                Address
            )
            .SingleOrDefault();

    public void Save(PlannedStep step, SagaChange change)
    {
        var data = Encoding.UTF8.GetString(change.Data);
        var number = session.Scalar(SaveSaga, [.. Address, step.RequestId, change.Completes, session.Now, data]);
        Log(step, number!.Value, ignored: false);
    }

    /// <summary>Does nothing if retention has deleted the saga.</summary>
    public void Ignore(PlannedStep step)
    {
        if (session.Scalar(CountIgnored, Address) is { } number)
        {
            Log(step, number, ignored: true);
        }
    }

    /// <summary>False if it is not open.</summary>
    public bool Cancel()
    {
        CancelTimeouts(null);
        return session.Execute(CancelSaga, [.. Address, session.Now]) > 0;
    }

    public bool HasTimeout(long requestId) => session.Exists(FindTimeout, requestId);

    /// <param name="names">Null for all.</param>
    public void CancelTimeouts(string[]? names)
    {
        var requests = names is [] ? [] : session.Query(row => row.GetInt64(0), ForgetTimeouts, [.. Address, names]);
        if (requests.Count > 0)
        {
            session.Execute(CancelPending, requests, session.Now);
        }
    }

    public void SetTimeout(string name, RaisedEvent timeout)
    {
        var seq = session.Scalar(
            InsertTimeoutEvent,
            timeout.Id,
            session.Now,
            timeout.Data.Length,
            timeout.At,
            timeout.Delay,
            timeout.Name,
            timeout.EntityName,
            id,
            timeout.CorrelationId,
            timeout.Headers,
            Encoding.UTF8.GetString(timeout.Data),
            timeout.Tenant
        );
        var request = session.Query(row => row.GetInt64(0), InsertTimeoutRequest, seq, handlerId).Single();
        session.Execute(LinkTimeout, [.. Address, request, name]);
    }

    private void Log(PlannedStep step, long number, bool ignored) =>
        session.Execute(
            LogStep,
            [.. Address, number, session.Now, step.EventId, step.EventName, ignored, StepsKept, step.RequestId]
        );
}
