using System.Data.Common;
using Npgsql;
using Outbox.Storage;

namespace Outbox.PostgreSql;

internal sealed class TransactionStore(Database database) : ITransactionStore
{
    private const string Abort = "select outbox._abort($1, $2)";

    public ValueTask<IDisposable?> WaitForTransactionAsync(CancellationToken cancellationToken) => default;

    public async Task<ITaggedTransaction?> TagAsync(
        DbTransaction transaction,
        int worker,
        long request,
        CancellationToken cancellationToken
    )
    {
        var connection = (NpgsqlConnection)transaction.Connection!;
        var tagged = new TaggedTransaction(connection);
        await using var command = database.Command(connection, OutcomeStore.Tag, worker, request);
        await command.ExecuteNonQueryAsync(cancellationToken);
        return tagged;
    }

    public Task AbortAsync(int worker, long request, CancellationToken cancellationToken) =>
        database.ExecuteAsync(database.Statement(Abort, worker, request), cancellationToken);

    public async Task<bool> CompleteAsync(
        DbTransaction transaction,
        int worker,
        long lease,
        long[] requests,
        CancellationToken cancellationToken
    )
    {
        await using var command = database.Command(
            (NpgsqlConnection)transaction.Connection!,
            OutcomeStore.Complete,
            worker,
            lease,
            requests
        );

        // Makes the driver refuse a transaction that the handler has ended. The completion would otherwise commit
        // alone.
        command.Transaction = (NpgsqlTransaction)transaction;
        var completed = await command.ExecuteScalarAsync(cancellationToken) as int?;
        return completed == requests.Length;
    }
}
