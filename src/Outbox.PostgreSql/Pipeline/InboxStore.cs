using Outbox.Storage;

namespace Outbox.PostgreSql;

internal sealed class InboxStore(Database database) : IInboxStore
{
    private const string Find = "select position from outbox.inbox_position where inbox = $1 and part = $2";

    /// <summary>The update changes nothing. It makes the statement return a row that another has just added.</summary>
    private const string Add = """
        insert into outbox.inbox_position as stored (inbox, part, position)
        values ($1, $2, $3)
        on conflict (inbox, part) do update set position = stored.position
        returning position
        """;

    private const string Set = """
        insert into outbox.inbox_position (inbox, part, position)
        values ($1, $2, $3)
        on conflict (inbox, part) do update set position = $3
        """;

    public async Task<string?> FindAsync(string inbox, string part, CancellationToken cancellationToken)
    {
        var statement = database.Statement(Find, inbox, part);
        var found = await database.QueryAsync(statement, row => row.GetString(0), cancellationToken);
        return found.SingleOrDefault();
    }

    public Task<string> AddAsync(string inbox, string part, string position, CancellationToken cancellationToken) =>
        database.ScalarAsync<string>(database.Statement(Add, inbox, part, position), cancellationToken);

    public Task SetAsync(string inbox, string part, string position, CancellationToken cancellationToken) =>
        database.ExecuteAsync(database.Statement(Set, inbox, part, position), cancellationToken);
}
