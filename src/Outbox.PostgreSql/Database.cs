using System.Collections.Concurrent;
using System.Data;
using System.Text.RegularExpressions;
using Npgsql;
using Outbox.Storage;

namespace Outbox.PostgreSql;

/// <summary>Sends the store's SQL, which is written for the schema <c>outbox</c>, to the configured schema.</summary>
internal sealed partial class Database
{
    private readonly ConcurrentDictionary<string, string> _localized = new();
    private readonly WarmConnections _warm = new();
    private readonly PoolBypass _bypass = new();

    public Database(IConnectionSource connections, string schema)
    {
        if (schema is null || !ValidSchema().IsMatch(schema) || schema == "public" || schema.StartsWith("pg_", StringComparison.Ordinal))
        {
            throw new OutboxException(
                $"The schema name '{schema}' is invalid. Give the outbox a schema of its own, named with up to 63 letters, digits, underscores and hyphens.");
        }

        (Connections, Schema) = (connections, schema);
    }

    public IConnectionSource Connections { get; }

    public string Schema { get; }

    public string Localize(string sql) => Schema == "outbox" ? sql : _localized.GetOrAdd(sql, text => SchemaName().Replace(text, $"\"{Schema}\""));

    public NpgsqlBatchCommand Statement(string sql, params ReadOnlySpan<object?> values)
    {
        var statement = new NpgsqlBatchCommand(Localize(sql));
        Bind(statement.Parameters, values);
        return statement;
    }

    public NpgsqlCommand Command(NpgsqlConnection connection, string sql, params ReadOnlySpan<object?> values)
    {
        var command = new NpgsqlCommand(Localize(sql), connection);
        Bind(command.Parameters, values);
        return command;
    }

    /// <summary>
    /// Makes statements one transaction in one round trip. The isolation level is spelled out because the server's default
    /// may be stricter, and the functions rely on each of their statements seeing what was committed before it.
    /// </summary>
    public static NpgsqlBatch Transaction(NpgsqlConnection connection, IEnumerable<NpgsqlBatchCommand> statements)
    {
        var batch = new NpgsqlBatch(connection);
        batch.BatchCommands.Add(new NpgsqlBatchCommand("begin isolation level read committed"));
        foreach (var statement in statements)
        {
            batch.BatchCommands.Add(statement);
        }

        batch.BatchCommands.Add(new NpgsqlBatchCommand("commit"));
        return batch;
    }

    public async Task<T> SendAsync<T>(IEnumerable<NpgsqlBatchCommand> statements, Func<NpgsqlDataReader, Task<T>> read, CancellationToken cancellationToken)
    {
        var warm = _warm.Take();
        var (borrowed, isSound) = (warm ?? Connections.Borrow(), false);
        try
        {
            await using var spare = warm is null ? await _bypass.OpenOrBypassAsync(borrowed, cancellationToken) : null;
            await using var batch = Transaction(spare ?? (NpgsqlConnection)borrowed.Connection, statements);
            await using var reader = await batch.ExecuteReaderAsync(cancellationToken);
            var result = await read(reader);
            while (await reader.NextResultAsync(cancellationToken))
            {
                // Reads on to the commit, whose failure must not go unseen.
            }

            isSound = spare is null;
            return result;
        }
        finally
        {
            await _warm.ReturnAsync(borrowed, warm is not null, isSound);
        }
    }

    public Task<List<T>> QueryAsync<T>(NpgsqlBatchCommand statement, Func<NpgsqlDataReader, T> readRow, CancellationToken cancellationToken) =>
        SendAsync([statement], reader => reader.ToListAsync(readRow, cancellationToken), cancellationToken);

    public async Task<T> ScalarAsync<T>(NpgsqlBatchCommand statement, CancellationToken cancellationToken) =>
        (await QueryAsync(statement, row => row.GetFieldValue<T>(0), cancellationToken))[0];

    public Task ExecuteAsync(NpgsqlBatchCommand statement, CancellationToken cancellationToken) =>
        SendAsync([statement], _ => Task.FromResult(true), cancellationToken);

    /// <summary>For work that reads before it writes.</summary>
    public async Task InTransactionAsync(Func<NpgsqlConnection, Task> work, CancellationToken cancellationToken)
    {
        await using var borrowed = Connections.Borrow();
        await borrowed.OpenAsync(cancellationToken);
        var connection = (NpgsqlConnection)borrowed.Connection;
        await using var transaction = await connection.BeginTransactionAsync(IsolationLevel.ReadCommitted, cancellationToken);
        await work(connection);
        await transaction.CommitAsync(cancellationToken);
    }

    private static void Bind(NpgsqlParameterCollection parameters, ReadOnlySpan<object?> values)
    {
        foreach (var value in values)
        {
            parameters.Add(new NpgsqlParameter { Value = value ?? DBNull.Value });
        }
    }

    [GeneratedRegex(@"^[A-Za-z_][A-Za-z0-9_-]{0,62}\z")]
    private static partial Regex ValidSchema();

    [GeneratedRegex(@"\boutbox(?=\.[a-z_]|;)")]
    private static partial Regex SchemaName();
}
