using System.Diagnostics;

namespace Outbox.Benchmarks.Workload;

/// <summary>The one event of the workload: about 250 bytes of JSON.</summary>
/// <param name="OrderId">The order saved in the same transaction.</param>
/// <param name="Number">
/// The event's place in the <see cref="Ledger"/>. It is negative for an event that must not run.
/// </param>
/// <param name="SavedAt">A <see cref="Stopwatch"/> timestamp, which all processes of one machine share.</param>
/// <param name="Note">Padding.</param>
public sealed record OrderPlaced(Guid OrderId, int Number, long SavedAt, string Note)
{
    internal const int Handlers = 3;
    internal const int NoteLength = 150;

    private static readonly string Padding = new('x', NoteLength);

    internal static OrderPlaced Create(int number) =>
        new(Guid.CreateVersion7(), number, Stopwatch.GetTimestamp(), Padding);

    /// <summary>The same JSON as a SQL expression, for backlogs that are built in the database.</summary>
    internal static string Sql(string number) =>
        $"""
            row_to_json((select e from (select gen_random_uuid() as "OrderId", {number} as "Number",
                {Stopwatch.GetTimestamp()} as "SavedAt", repeat('x', {NoteLength}) as "Note") e))
            """;
}
