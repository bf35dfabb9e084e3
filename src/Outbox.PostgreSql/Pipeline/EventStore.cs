using System.Collections.Concurrent;
using System.Data.Common;
using Npgsql;
using NpgsqlTypes;
using Outbox.Storage;

namespace Outbox.PostgreSql;

/// <summary>
/// Builds the insert for a save's events. It names only the columns in use, since each parameter costs time on every
/// save.
/// </summary>
internal sealed class EventStore(Database database) : IEventStore, ISaveCommandRewriter
{
    private static readonly Column[] Columns =
    [
        Column.Of("id", NpgsqlDbType.Uuid, @event => @event.Id),
        Column.Of("size", NpgsqlDbType.Integer, @event => @event.Data.Length),
        Column.Of("name", NpgsqlDbType.Text, @event => @event.Name),
        Column.Of("data", NpgsqlDbType.Json, @event => @event.Data),
        Column.Of("headers", NpgsqlDbType.Json, @event => @event.Headers),
        Column.Of("key", NpgsqlDbType.Text, @event => @event.Key),
        Column.Of("entity_name", NpgsqlDbType.Text, @event => @event.EntityName),
        Column.Of("entity_id", NpgsqlDbType.Text, @event => @event.EntityId),
        Column.Of("correlation_id", NpgsqlDbType.Text, @event => @event.CorrelationId),
        Column.Of("tenant", NpgsqlDbType.Text, @event => @event.Tenant),
        Column.Of("priority", NpgsqlDbType.Integer, @event => @event.Priority),
        Column.Of("idempotency_key", NpgsqlDbType.Text, @event => @event.IdempotencyKey),
        Column.Of("idempotency_window", NpgsqlDbType.Interval, @event => @event.IdempotencyWindow),
        Column.Of("at", NpgsqlDbType.TimestampTz, @event => Finite(@event.At)),
        Column.Of("delay", NpgsqlDbType.Interval, @event => @event.Delay),
    ];

    private readonly ConcurrentDictionary<Shape, string> _inserts = new();

    public ISaveCommandRewriter Rewriter => this;

    public void Prepare(DbCommand command, IReadOnlyList<RaisedEvent> events) =>
        command.CommandText = Insert(command, events, ifSaved: false);

    public void Append(DbCommand command, IReadOnlyList<RaisedEvent> events) =>
        command.CommandText = $"{command.CommandText}{Insert(command, events, ifSaved: false)};\n";

    public void Fuse(DbCommand command, bool returnsRow, IReadOnlyList<RaisedEvent> events)
    {
        var save = command.CommandText.AsSpan().TrimEnd(";\r\n ");
        var returning = returnsRow ? "" : "\nRETURNING 1";
        var insert = Insert(command, events, ifSaved: true);
        command.CommandText = $"""
            WITH outbox_saved AS (
            {save}{returning}
            ), outbox_raised AS (
            {insert}
            ) SELECT * FROM outbox_saved;

            """;
    }

    /// <summary>A table with a rule cannot be written inside WITH.</summary>
    public bool IsFusionRefused(DbException error) => error.SqlState == PostgresErrorCodes.FeatureNotSupported;

    public bool IsSchemaMissing(DbException error) =>
        error is PostgresException { SqlState: PostgresErrorCodes.UndefinedTable } missing
        && missing.MessageText.Contains($"{database.Schema}.event", StringComparison.Ordinal);

    public bool HasEnded(DbTransaction transaction)
    {
        try
        {
            return DriverInternals.IsCompleted(transaction) || transaction.Connection is null;
        }
        catch (ObjectDisposedException)
        {
            return true;
        }
    }

    private string Insert(DbCommand command, IReadOnlyList<RaisedEvent> events, bool ifSaved)
    {
        if (ServerEncoding.Of(command.Connection) is { } encoding)
        {
            events = [.. events.Select(encoding.Escape)];
        }

        var usedColumns = 0;
        for (var i = 0; i < Columns.Length; i++)
        {
            if (Columns[i].Bind(events) is { } parameter)
            {
                command.Parameters.Add(parameter);
                usedColumns |= 1 << i;
            }
        }

        var shape = new Shape(usedColumns, events.Count > 1, ifSaved, events.Any(@event => @event.MayExist));
        if (!_inserts.TryGetValue(shape, out var sql))
        {
            sql = database.Localize(WriteInsert(shape));
            _inserts[shape] = sql;
        }

        return sql;
    }

    /// <summary>The driver sends the first and last times as infinities, which fan-out cannot subtract.</summary>
    public static DateTimeOffset? Finite(DateTimeOffset? time)
    {
        if (time == DateTimeOffset.MinValue)
        {
            return time.Value.AddDays(1);
        }

        return time == DateTimeOffset.MaxValue ? time.Value.AddDays(-1) : time;
    }

    private static string WriteInsert(Shape shape)
    {
        var used = Columns.Where((_, i) => (shape.Columns & (1 << i)) != 0).Select(column => column.Name).ToList();
        var targets = Targets(shape, used);
        var names = string.Join(", ", targets.Select(target => target.Name));
        var values = string.Join(", ", targets.Select(target => target.Value));
        var from = shape.Many ? FromArrays(used) : "";
        var orderBy = shape.Many ? " ORDER BY e.n" : "";
        return $"INSERT INTO outbox.event_queue ({names}) SELECT {values}{from}{WhereClause(shape)}{orderBy}";
    }

    /// <summary>The table's columns and their values. <c>at</c> and <c>delay</c> both go into <c>run_at</c>.</summary>
    private static List<(string Name, string Value)> Targets(Shape shape, List<string> used)
    {
        var targets = used.Except(["at", "delay"]).Select(name => (name, shape.ValueOf(name))).ToList();
        var runTimes = used.Intersect(["at", "delay"])
            .Select(name => name == "at" ? shape.ValueOf(name) : $"outbox._now() + {shape.ValueOf(name)}")
            .ToList();
        if (runTimes.Count > 0)
        {
            targets.Add(("run_at", $"coalesce({string.Join(", ", runTimes)})"));
        }

        return targets;
    }

    private static string FromArrays(List<string> used)
    {
        var arrays = string.Join(", ", used.Select(name => $"@outbox_{name}"));
        return $" FROM unnest({arrays}) WITH ORDINALITY e ({string.Join(", ", used)}, n)";
    }

    private static string WhereClause(Shape shape)
    {
        List<string> conditions = [];
        if (shape.IfSaved)
        {
            conditions.Add("EXISTS (SELECT FROM outbox_saved)");
        }

        if (shape.MayExist)
        {
            conditions.Add($"NOT EXISTS (SELECT FROM outbox.events stored WHERE stored.id = {shape.ValueOf("id")})");
        }

        return conditions.Count > 0 ? $" WHERE {string.Join(" AND ", conditions)}" : "";
    }

    /// <summary>All that an insert's text depends on. <c>Columns</c> has a bit set for each column in use.</summary>
    private readonly record struct Shape(int Columns, bool Many, bool IfSaved, bool MayExist)
    {
        public string ValueOf(string column) => Many ? $"e.{column}" : $"@outbox_{column}";
    }

    /// <summary>
    /// <paramref name="Bind"/> gives one value for one event, an array for several, and null if none has a value.
    /// </summary>
    private sealed record Column(string Name, Func<IReadOnlyList<RaisedEvent>, NpgsqlParameter?> Bind)
    {
        public static Column Of<T>(string name, NpgsqlDbType type, Func<RaisedEvent, T> read)
        {
            var parameter = $"outbox_{name}";
            return new Column(name, events => events.Count == 1 ? BindOne(events[0]) : BindMany(events));

            NpgsqlParameter? BindOne(RaisedEvent @event) =>
                read(@event) is { } value ? new NpgsqlParameter(parameter, type) { Value = value } : null;

            NpgsqlParameter? BindMany(IReadOnlyList<RaisedEvent> events)
            {
                if (!events.Any(@event => read(@event) is not null))
                {
                    return null;
                }

                var values = events.Select(read).ToArray();
                return new NpgsqlParameter(parameter, NpgsqlDbType.Array | type) { Value = values };
            }
        }
    }
}
