using System.Data.Common;

namespace Outbox.Storage;

/// <summary>ADO.NET shorthand for the stores.</summary>
internal static class DataReading
{
    public static T? OrNull<T>(this DbDataReader row, int column)
        where T : class => row.IsDBNull(column) ? null : row.GetFieldValue<T>(column);

    public static async Task<List<T>> ToListAsync<TReader, T>(
        this TReader reader,
        Func<TReader, T> readRow,
        CancellationToken cancellationToken
    )
        where TReader : DbDataReader
    {
        var rows = new List<T>();
        while (await reader.ReadAsync(cancellationToken))
        {
            rows.Add(readRow(reader));
        }

        return rows;
    }

    public static async Task<List<T>> ToListAsync<T>(
        this DbCommand command,
        Func<DbDataReader, T> readRow,
        CancellationToken cancellationToken
    )
    {
        await using var reader = await command.ExecuteReaderAsync(cancellationToken);
        return await reader.ToListAsync(readRow, cancellationToken);
    }
}
