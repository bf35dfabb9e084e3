using System.Data.Common;
using Microsoft.Data.Sqlite;
using Outbox.Storage;

namespace Outbox.Sqlite;

/// <summary>A step's transaction is the only writer, so it has its saga's turn without a lock.</summary>
internal sealed class SagaStore : ISagaStore
{
    private const string ReadHeld = """
        select handler_id, key
        from outbox_request
        where id = $3 and +state = 'running' and worker_id = $1 and lease = $2
        """;

    private const string NoteFailure = """
        insert into outbox_saga_request (id, handler_id, tenant, request_id)
        values ($1, $2, $3, $4)
        on conflict do update set postponed_at = null
        """;

    public Task<BegunStep> BeginStepAsync(
        DbTransaction transaction,
        PlannedStep step,
        CancellationToken cancellationToken
    ) => Task.FromResult(BeginStep(SessionOf(transaction), step));

    public IReadOnlyList<DbBatchCommand> SaveStep(
        DbTransaction transaction,
        PlannedStep step,
        int handlerId,
        SagaChange change
    )
    {
        var session = SessionOf(transaction);
        var saga = new SagaRows(session, step.SagaId, handlerId, step.Tenant);
        saga.Save(step, change);
        if (change.Starts)
        {
            new SagaWaits(session, saga, step).WakeAll();
        }

        saga.CancelTimeouts(change.Completes ? null : change.CanceledTimeouts);
        foreach (var (name, timeout) in change.NewTimeouts)
        {
            saga.SetTimeout(name, timeout);
        }

        return [];
    }

    public Task NoteFailureAsync(
        DbConnection connection,
        PlannedStep step,
        int handlerId,
        CancellationToken cancellationToken
    ) =>
        Task.FromResult(
            new Session((SqliteConnection)connection).Execute(
                NoteFailure,
                step.SagaId,
                handlerId,
                step.Tenant,
                step.RequestId
            )
        );

    private static Session SessionOf(DbTransaction transaction) =>
        new((SqliteConnection)transaction.Connection!, (SqliteTransaction)transaction);

    private static BegunStep BeginStep(Session session, PlannedStep step)
    {
        var held = session.Query(
            row => (row.GetInt32(0), row.OrNull<string>(1)),
            ReadHeld,
            step.Worker,
            step.Lease,
            step.RequestId
        );
        if (held is not [var (handlerId, heldKey)])
        {
            return new BegunStep(StepVerdict.Refused, 0);
        }

        var saga = new SagaRows(session, step.SagaId, handlerId, step.Tenant);
        var waits = new SagaWaits(session, saga, step);
        if (waits.TryWaitForTurn(heldKey))
        {
            return new BegunStep(StepVerdict.Postponed, handlerId);
        }

        var stored = saga.Read();
        var isLate =
            step.Kind == StepKind.Timeout
                ? stored is null || !saga.HasTimeout(step.RequestId)
                : stored is { IsOpen: false };
        if (isLate)
        {
            saga.Ignore(step);
            return new BegunStep(StepVerdict.Ignored, handlerId);
        }

        var verdict = step.Kind switch
        {
            StepKind.Reply when stored is null => waits.WaitForStart(),
            StepKind.Timeout when waits.TryWaitForEarlierEvents() => StepVerdict.Postponed,
            _ => StepVerdict.Run,
        };
        return new BegunStep(verdict, handlerId, stored?.Data);
    }
}
