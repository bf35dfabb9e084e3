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
        Column.Of("id", NpgsqlDbType.Uuid, e => e.Id),
        Column.Of("size", NpgsqlDbType.Integer, e => e.Data.Length),
        Column.Of("name", NpgsqlDbType.Text, e => e.Name),
        Column.Of("data", NpgsqlDbType.Json, e => e.Data),
        Column.Of("headers", NpgsqlDbType.Json, e => e.Headers),
        Column.Of("key", NpgsqlDbType.Text, e => e.Key),
        Column.Of("entity_name", NpgsqlDbType.Text, e => e.EntityName),
        Column.Of("entity_id", NpgsqlDbType.Text, e => e.EntityId),
        Column.Of("correlation_id", NpgsqlDbType.Text, e => e.CorrelationId),
        Column.Of("priority", NpgsqlDbType.Integer, e => e.Priority),
        Column.Of("idempotency_key", NpgsqlDbType.Text, e => e.IdempotencyKey),
        Column.Of("idempotency_window", NpgsqlDbType.Interval, e => e.IdempotencyWindow),
        Column.Of("at", NpgsqlDbType.TimestampTz, e => Finite(e.At)),
        Column.Of("delay", NpgsqlDbType.Interval, e => e.Delay),
    ];

    private readonly ConcurrentDictionary<Shape, string> _inserts = new();

    public ISaveCommandRewriter Rewriter => this;

    public void Prepare(DbCommand command, IReadOnlyList<RaisedEvent> events) =>
        command.CommandText = Insert(command, events, ifSaved: false);

    public void Append(DbCommand command, IReadOnlyList<RaisedEvent> events) =>
        command.CommandText = $"{command.CommandText}{Insert(command, events, ifSaved: false)};\n";

    public void Fuse(DbCommand command, bool returnsRow, IReadOnlyList<RaisedEvent> events) =>
        command.CommandText =
            "WITH outbox_saved AS "
            + $"(\n{command.CommandText.AsSpan().TrimEnd(";\r\n ")}{(returnsRow ? "" : "\nRETURNING 1")}\n"
            + $"), outbox_raised AS (\n{Insert(command, events, ifSaved: true)}\n) SELECT * FROM outbox_saved;\n";

    /// <summary>A table with a rule cannot be written inside WITH.</summary>
    public bool IsFusionRefused(DbException error) => error.SqlState == PostgresErrorCodes.FeatureNotSupported;

    public bool IsSchemaMissing(DbException error) =>
        error is PostgresException { SqlState: PostgresErrorCodes.UndefinedTable } missing
        && missing.MessageText.Contains($"{database.Schema}.event", StringComparison.Ordinal);

    private string Insert(DbCommand command, IReadOnlyList<RaisedEvent> events, bool ifSaved)
    {
        if (ServerEncoding.Of(command.Connection) is { } encoding)
        {
            events = [.. events.Select(encoding.Escape)];
        }

        var used = 0;
        for (var i = 0; i < Columns.Length; i++)
        {
            if (Columns[i].Bind(events) is { } parameter)
            {
                command.Parameters.Add(parameter);
                used |= 1 << i;
            }
        }

        var shape = new Shape(used, events.Count > 1, ifSaved, events.Any(@event => @event.MayExist));
        return _inserts.TryGetValue(shape, out var sql) ? sql : _inserts[shape] = database.Localize(Write(shape));
    }

    /// <summary>The driver sends the first and last times as infinities, which fan-out cannot subtract.</summary>
    private static DateTimeOffset? Finite(DateTimeOffset? time) =>
        time == DateTimeOffset.MinValue ? time.Value.AddDays(1)
        : time == DateTimeOffset.MaxValue ? time.Value.AddDays(-1)
        : time;

    private static string Write(Shape shape)
    {
        var used = Columns.Where((_, i) => (shape.Columns & (1 << i)) != 0).Select(column => column.Name).ToList();
        string Value(string name) => shape.Many ? $"e.{name}" : $"@outbox_{name}";

        var targets = used.Except(["at", "delay"]).Select(name => (Name: name, Value: Value(name))).ToList();
        if (
            used.Intersect(["at", "delay"])
                .Select(name => name == "at" ? Value(name) : $"outbox._now() + {Value(name)}")
                .ToList() is
            { Count: > 0 } times
        )
        {
            targets.Add(("run_at", $"coalesce({string.Join(", ", times)})"));
        }

        string?[] conditions =
        [
            shape.IfSaved ? "EXISTS (SELECT FROM outbox_saved)" : null,
            shape.MayExist ? $"NOT EXISTS (SELECT FROM outbox.events stored WHERE stored.id = {Value("id")})" : null,
        ];
        return $"INSERT INTO outbox.event_queue ({string.Join(", ", targets.Select(target => target.Name))}) "
            + $"SELECT {string.Join(", ", targets.Select(target => target.Value))}"
            + (
                shape.Many
                    ? $" FROM unnest({string.Join(", ", used.Select(name => $"@outbox_{name}"))}) WITH ORDINALITY e "
                        + $"({string.Join(", ", used)}, n)"
                    : ""
            )
            + (shape.IfSaved || shape.MayExist ? $" WHERE {string.Join(" AND ", conditions.OfType<string>())}" : "")
            + (shape.Many ? " ORDER BY e.n" : "");
    }

    private readonly record struct Shape(int Columns, bool Many, bool IfSaved, bool MayExist);

    /// <summary>
    /// <paramref name="Bind"/> gives one value for one event, an array for several, and null if none has a value.
    /// </summary>
    private sealed record Column(string Name, Func<IReadOnlyList<RaisedEvent>, NpgsqlParameter?> Bind)
    {
        public static Column Of<T>(string name, NpgsqlDbType type, Func<RaisedEvent, T> read)
        {
            var parameter = $"outbox_{name}";
            return new Column(name, events => events.Count == 1
                    ? read(events[0]) is { } value
                        ? new NpgsqlParameter(parameter, type) { Value = value }
                        : null
                    : events.Any(@event => read(@event) is not null)
                        ? new NpgsqlParameter(parameter, NpgsqlDbType.Array | type)
                        {
                            Value = events.Select(read).ToArray(),
                        }
                        : null);
        }
    }
}
