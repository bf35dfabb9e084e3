using Outbox.Storage;

namespace Outbox.Sqlite;

internal sealed class ClaimStore(Database database) : IClaimStore
{
    public Task<ClaimResult> ClaimAsync(ClaimQuery query, CancellationToken cancellationToken) =>
        database.WriteAsync(session => new ClaimTransaction(session, query).Claim(), cancellationToken);
}
