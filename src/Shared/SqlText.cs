namespace Outbox.Storage.Sql;

internal static class SqlText
{
    /// <summary>Puts a statement on one line, for a message from which a user copies it.</summary>
    public static string OneLine(string sql) => string.Join(' ', sql.Split('\n', StringSplitOptions.TrimEntries));
}
