using System.Data.Common;
using Npgsql;
using Outbox.Common;
using Outbox.Storage;

namespace Outbox.PostgreSql;

internal sealed class TransactionStore(Database database) : ITransactionStore
{
    private const string Abort = "select outbox._abort($1, $2)";
    private const string Complete = "select outbox._complete_or_abort($1, $2, $3)";
    private const string LeaseLostSqlState = "OB002";

    private static readonly TimeSpan CautionAfterDeadConnection = TimeSpan.FromMinutes(1);

    private long _cautiousUntilTicks;

    /// <summary>
    /// A tag in a round trip of its own shows that the transaction has a server before the handler starts. That is
    /// needed behind a pooler, where the wait for one is not the handler's fault, and when connections have been dying.
    /// </summary>
    private bool MayDeferTag => database.IsDirect && Uptime.Now.Ticks >= Volatile.Read(ref _cautiousUntilTicks);

    public ValueTask<IDisposable?> WaitForTransactionAsync(CancellationToken cancellationToken) => default;

    public async Task<ITaggedTransaction?> TagAsync(
        DbTransaction transaction,
        int worker,
        long request,
        CancellationToken cancellationToken
    )
    {
        var connection = (NpgsqlConnection)transaction.Connection!;
        var deferred = MayDeferTag ? DeferredStatement.TryAdd(connection, DeferredTag(worker, request)) : null;
        var tagged = new TaggedTransaction(connection, deferred, BecomeCautious);
        if (deferred is null)
        {
            await using var command = database.Command(connection, OutcomeStore.Tag, worker, request);
            await command.ExecuteNonQueryAsync(cancellationToken);
        }

        return tagged;
    }

    public Task AbortAsync(int worker, long request, CancellationToken cancellationToken) =>
        database.ExecuteAsync(database.Statement(Abort, worker, request), cancellationToken);

    public async Task<Completion> CompleteAsync(
        DbTransaction transaction,
        int worker,
        IReadOnlyList<(long Id, long Lease)> requests,
        bool mayCommit,
        IReadOnlyList<DbBatchCommand>? lastWrites = null
    )
    {
        // Naming the transaction makes the driver refuse one that the handler has ended. The completion would otherwise
        // commit alone.
        await using var batch = new NpgsqlBatch(
            (NpgsqlConnection)transaction.Connection!,
            (NpgsqlTransaction)transaction
        );
        foreach (var write in lastWrites ?? [])
        {
            batch.BatchCommands.Add(write);
        }

        foreach (var claim in requests.GroupBy(request => request.Lease, request => request.Id))
        {
            batch.BatchCommands.Add(database.Statement(Complete, worker, claim.Key, claim.ToArray()));
        }

        if (mayCommit)
        {
            batch.BatchCommands.Add(new NpgsqlBatchCommand("commit"));
        }

        try
        {
            await batch.ExecuteNonQueryAsync();
            return mayCommit ? Completion.Committed : Completion.Written;
        }
        catch (PostgresException error) when (error.SqlState == LeaseLostSqlState)
        {
            return Completion.Refused;
        }
    }

    /// <summary>The lock of <c>_tag</c>, in a statement that needs no function of the outbox and returns no row.</summary>
    private static string DeferredTag(int worker, long request) =>
        FormattableString.Invariant(
            $"select where pg_advisory_xact_lock_shared({worker}, {request % int.MaxValue}) is null"
        );

    private void BecomeCautious() =>
        Volatile.Write(ref _cautiousUntilTicks, (Uptime.Now + CautionAfterDeadConnection).Ticks);
}
