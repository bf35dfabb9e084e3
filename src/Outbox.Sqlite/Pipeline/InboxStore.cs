using Outbox.Storage;

namespace Outbox.Sqlite;

internal sealed class InboxStore(Database database) : IInboxStore
{
    private const string Find = "select position from outbox_inbox_position where inbox = $1 and part = $2";

    private const string Add = """
        insert into outbox_inbox_position (inbox, part, position)
        values ($1, $2, $3)
        on conflict do nothing
        """;

    private const string Set = """
        insert into outbox_inbox_position (inbox, part, position)
        values ($1, $2, $3)
        on conflict (inbox, part) do update set position = $3
        """;

    public Task<string?> FindAsync(string inbox, string part, CancellationToken cancellationToken) =>
        database.ReadAsync(session => Read(session, inbox, part), cancellationToken);

    public Task<string> AddAsync(string inbox, string part, string position, CancellationToken cancellationToken) =>
        database.WriteAsync(
            session =>
            {
                session.Execute(Add, inbox, part, position);
                return Read(session, inbox, part)!;
            },
            cancellationToken
        );

    public Task SetAsync(string inbox, string part, string position, CancellationToken cancellationToken) =>
        database.WriteAsync(session => session.Execute(Set, inbox, part, position), cancellationToken);

    private static string? Read(Session session, string inbox, string part) =>
        session.Query(row => row.GetString(0), Find, inbox, part).SingleOrDefault();
}
