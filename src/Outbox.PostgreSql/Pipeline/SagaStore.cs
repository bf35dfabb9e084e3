using System.Data.Common;
using System.Text;
using Npgsql;
using Outbox.Storage;

namespace Outbox.PostgreSql;

internal sealed class SagaStore(Database database) : ISagaStore
{
    private const string BeginStep = "select * from outbox._begin_step($1, $2, $3, $4, $5, $6, $7, $8, $9)";
    private const string Save = "select outbox._save_step($1, $2, $3, $4, $5::json, $6, $7, $8, $9, $10)";

    private const string SetTimeout =
        "select outbox._set_timeout($1, $2, $3, $4, $5, $6, $7, $8, $9::json, $10::json, $11, $12, $13)";

    private const string NoteFailure = """
        insert into outbox.saga_request (request_id, handler_id, id, tenant)
        values ($1, $2, $3, $4)
        on conflict (request_id) do update set postponed_at = null
        """;

    public async Task<BegunStep> BeginStepAsync(
        DbTransaction transaction,
        PlannedStep step,
        CancellationToken cancellationToken
    )
    {
        await using var command = database.Command(
            (NpgsqlConnection)transaction.Connection!,
            BeginStep,
            step.Worker,
            step.Lease,
            step.RequestId,
            step.SagaId,
            step.Tenant,
            step.Kind.ToString(),
            step.StartWait,
            step.EventId,
            step.EventName
        );
        var rows = await command.ToListAsync(
            row => new BegunStep(
                Enum.Parse<StepVerdict>(row.GetString(0)),
                row.GetFieldValue<int?>(1) ?? 0,
                row.IsDBNull(2) ? null : row.GetFieldValue<byte[]>(2)
            ),
            cancellationToken
        );
        return rows[0];
    }

    public IReadOnlyList<DbBatchCommand> SaveStep(
        DbTransaction transaction,
        PlannedStep step,
        int handlerId,
        SagaChange change
    )
    {
        var encoding = ServerEncoding.Of(transaction.Connection);
        string? Escape(string? text) => text is null ? null : encoding?.Escape(text) ?? text;

        var save = database.Statement(
            Save,
            step.RequestId,
            handlerId,
            step.SagaId,
            step.Tenant,
            Escape(Encoding.UTF8.GetString(change.Data)),
            change.Starts,
            change.Completes,
            Array.ConvertAll(change.CanceledTimeouts, Escape),
            step.EventId,
            step.EventName
        );
        var timeouts = change.NewTimeouts.Select(timeout =>
            database.Statement(
                SetTimeout,
                handlerId,
                step.SagaId,
                step.Tenant,
                Escape(timeout.Name),
                EventStore.Finite(timeout.Event.At),
                timeout.Event.Delay,
                timeout.Event.Id,
                timeout.Event.Name,
                Escape(Encoding.UTF8.GetString(timeout.Event.Data)),
                Escape(timeout.Event.Headers),
                timeout.Event.EntityName,
                timeout.Event.CorrelationId,
                timeout.Event.Tenant
            )
        );
        return [save, .. timeouts];
    }

    public async Task NoteFailureAsync(
        DbConnection connection,
        PlannedStep step,
        int handlerId,
        CancellationToken cancellationToken
    )
    {
        await using var command = database.Command(
            (NpgsqlConnection)connection,
            NoteFailure,
            step.RequestId,
            handlerId,
            step.SagaId,
            step.Tenant
        );
        await command.ExecuteNonQueryAsync(cancellationToken);
    }
}
