using System.Data.Common;
using System.Globalization;
using System.Text.Json;
using Microsoft.Data.Sqlite;

namespace Outbox.Sqlite;

/// <summary>
/// Runs SQL with the parameters <c>$1</c>, <c>$2</c> and so on. A list is passed as a JSON array, and a time or
/// duration as milliseconds.
/// </summary>
internal sealed class Session(SqliteConnection connection, SqliteTransaction? transaction = null)
{
    private long? _now;

    /// <summary>The database's time, read once.</summary>
    public long Now => _now ??= Scalar("select now from outbox_clock")!.Value;

    public static object ToSqlite(object? value) =>
        value switch
        {
            null => DBNull.Value,
            TimeSpan duration => (long)Math.Ceiling(duration.TotalMilliseconds),
            DateTimeOffset time => time.ToUnixTimeMilliseconds(),
            Guid id => id.ToString(),
            IEnumerable<int> or IEnumerable<long> or IEnumerable<string> or IEnumerable<Guid> =>
                JsonSerializer.Serialize(value),
            _ => value,
        };

    public static DateTimeOffset? Time(DbDataReader row, int column) =>
        row.IsDBNull(column) ? null : DateTimeOffset.FromUnixTimeMilliseconds(row.GetInt64(column));

    public T Write<T>(Func<Session, T> work)
    {
        // The driver's own wait for a lock is a 150 ms sleep. SQLite's starts at 1 ms.
        SQLitePCL.raw.sqlite3_busy_timeout(connection.Handle, 100);
        using var write = connection.BeginTransaction(deferred: false);
        var result = work(new Session(connection, write));
        write.Commit();
        return result;
    }

    public int Execute(string sql, params ReadOnlySpan<object?> values)
    {
        using var command = Command(sql, values);
        return command.ExecuteNonQuery();
    }

    public long? Scalar(string sql, params ReadOnlySpan<object?> values)
    {
        using var command = Command(sql, values);
        return command.ExecuteScalar() as long?;
    }

    public bool Exists(string sql, params ReadOnlySpan<object?> values) =>
        Scalar($"select exists ({sql})", values) == 1;

    public List<T> Query<T>(Func<DbDataReader, T> readRow, string sql, params ReadOnlySpan<object?> values)
    {
        using var command = Command(sql, values);
        using var reader = command.ExecuteReader();
        var rows = new List<T>();
        while (reader.Read())
        {
            rows.Add(readRow(reader));
        }

        return rows;
    }

    private SqliteCommand Command(string sql, ReadOnlySpan<object?> values)
    {
        var command = new SqliteCommand(sql, connection, transaction) { CommandTimeout = connection.DefaultTimeout };
        for (var i = 0; i < values.Length; i++)
        {
            var name = string.Create(CultureInfo.InvariantCulture, $"${i + 1}");
            command.Parameters.AddWithValue(name, ToSqlite(values[i]));
        }

        return command;
    }
}
