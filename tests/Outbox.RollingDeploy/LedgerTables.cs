namespace Outbox.RollingDeploy;

/// <summary>Where workers record what they raise and handle, and which handlers each event is owed.</summary>
internal static class LedgerTables
{
    private const string Common = """
        create table facts (
            event_id text primary key, event_name text not null, content text not null, raised_by text not null,
            position integer not null, key text, idempotency_key text);
        create index runs_of_event on runs (event_id, handler);

        -- A steady handler gets an event in every round of the steady load.
        create table expected (handler text, event_name text, steady boolean, transactional boolean, ordered boolean);
        insert into expected values
            ('plain',                 'OrderPlaced',     true,  false, false),
            ('retried',               'OrderPlaced',     true,  false, false),
            ('transactional',         'OrderPlaced',     true,  true,  false),
            ('rate-limited',          'OrderPlaced',     true,  false, false),
            ('circuit-broken',        'OrderPlaced',     true,  false, false),
            ('replayed',              'OrderPlaced',     true,  false, false),
            ('batch',                 'OrderPlaced',     true,  false, false),
            ('ordered',               'StockMoved',      true,  false, true),
            ('ordered-transactional', 'StockMoved',      true,  true,  true),
            ('key-rate-limited',      'StockMoved',      true,  false, false),
            ('delayed',               'ReminderDue',     true,  false, false),
            ('idempotent',            'WebhookReceived', true,  false, false),
            ('light',                 'PageViewed',      false, false, false),
            ('held',                  'ExportStarted',   false, false, false),
            ('overrunning',           'ImportStarted',   false, true,  false);
        """;

    public static async Task CreateAsync(TestDatabase database)
    {
        var isSqlite = database.Kind == StoreKind.Sqlite;
        if (isSqlite)
        {
            // As EF Core does when it creates a database.
            await database.ExecuteAsync("pragma journal_mode = wal");
        }

        var id = isSqlite ? "integer primary key autoincrement" : "bigint generated always as identity primary key";
        await database.ExecuteAsync(
            $"""
            create table runs (
                id {id},
                event_id text not null, handler text not null, content text not null, handled_by text not null);
            {Common}
            """
        );
    }
}
