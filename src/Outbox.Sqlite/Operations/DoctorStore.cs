using System.Data.Common;
using Outbox.Storage;

namespace Outbox.Sqlite;

internal sealed class DoctorStore(Database database) : IDoctorStore
{
    private const string Transactions = "transactions";
    private const string Bloat = "bloat";
    private const string Settings = "settings";

    private const long LargeBytes = 64 << 20;

    private const string ReadFile = """
        select page_count * page_size, freelist_count * page_size, journal_mode, file
        from pragma_page_count, pragma_page_size, pragma_freelist_count, pragma_journal_mode, pragma_database_list
        where name = 'main'
        """;

    /// <summary>
    /// SQLite does not list transactions. An old one shows as a write-ahead log that cannot be checkpointed.
    /// </summary>
    public async Task<IReadOnlyList<Finding>> ExamineAsync(TimeSpan maxAge, CancellationToken cancellationToken)
    {
        var file = await database.ReadAsync(
            session => session.Query(DatabaseFile.Read, ReadFile)[0],
            cancellationToken
        );
        return [JudgeLog(file), JudgeSize(file), JudgeSettings(file)];
    }

    private static Finding JudgeLog(DatabaseFile file)
    {
        var logBytes = new FileInfo($"{file.Path}-wal") is { Exists: true } log ? log.Length : 0;
        var size = $"The write-ahead log takes {logBytes >> 20} MiB.";
        return logBytes > LargeBytes
            ? new(
                Transactions,
                Severity.Warning,
                $"{size} An old or large transaction made it grow.",
                "End any long reader, then: pragma wal_checkpoint(truncate)"
            )
            : new(Transactions, Severity.Ok, size);
    }

    private static Finding JudgeSize(DatabaseFile file)
    {
        var size = $"The file takes {file.Bytes >> 20} MiB, of which {file.FreeBytes >> 20} MiB is free.";
        return file.FreeBytes > Math.Max(LargeBytes, file.Bytes / 2)
            ? new(
                Bloat,
                Severity.Warning,
                size,
                "The space is reused. To give it back, at the cost of locking the file meanwhile: vacuum"
            )
            : new(Bloat, Severity.Ok, size);
    }

    private static Finding JudgeSettings(DatabaseFile file) =>
        file.JournalMode == "wal"
            ? new(Settings, Severity.Ok, "The journal mode is wal.")
            : new(
                Settings,
                Severity.Warning,
                $"The journal mode is {file.JournalMode}, so readers and the writer wait for each other.",
                "Change it: pragma journal_mode = wal"
            );

    private sealed record DatabaseFile(long Bytes, long FreeBytes, string JournalMode, string Path)
    {
        public static DatabaseFile Read(DbDataReader row) =>
            new(row.GetInt64(0), row.GetInt64(1), row.GetString(2), row.GetString(3));
    }
}
