using Outbox.Storage;

namespace Outbox.Sqlite;

internal sealed class DoctorStore(Database database) : IDoctorStore
{
    private const long LargeBytes = 64 << 20;

    private const string ReadFile = """
        select page_count * page_size, freelist_count * page_size, journal_mode, file
        from pragma_page_count, pragma_page_size, pragma_freelist_count, pragma_journal_mode, pragma_database_list
        where name = 'main'
        """;

    /// <summary>
    /// SQLite does not list transactions. An old one shows as a write-ahead log that cannot be folded back.
    /// </summary>
    public async Task<IReadOnlyList<Finding>> ExamineAsync(TimeSpan maxAge, CancellationToken cancellationToken)
    {
        var (bytes, free, journal, path) = await database.ReadAsync(
            session =>
                session.Query(row => (row.GetInt64(0), row.GetInt64(1), row.GetString(2), row.GetString(3)), ReadFile)[
                    0
                ],
            cancellationToken
        );
        var log = new FileInfo($"{path}-wal") is { Exists: true } file ? file.Length : 0;
        var logSize = $"The write-ahead log takes {log >> 20} MiB.";
        var fileSize = $"The file takes {bytes >> 20} MiB, of which {free >> 20} MiB is free.";
        return
        [
            log > LargeBytes
                ? new(
                    "transactions",
                    Severity.Warning,
                    $"{logSize} An old or large transaction made it grow.",
                    "End any long reader, then: pragma wal_checkpoint(truncate)"
                )
                : new("transactions", Severity.Ok, logSize),
            free > Math.Max(LargeBytes, bytes / 2)
                ? new(
                    "bloat",
                    Severity.Warning,
                    fileSize,
                    "The space is reused. To give it back, at the cost of locking the file meanwhile: vacuum"
                )
                : new("bloat", Severity.Ok, fileSize),
            journal == "wal"
                ? new("settings", Severity.Ok, "The journal mode is wal.")
                : new(
                    "settings",
                    Severity.Warning,
                    $"The journal mode is {journal}, so readers and the writer wait for each other.",
                    "Change it: pragma journal_mode = wal"
                ),
        ];
    }
}
