using System.Diagnostics;
using Outbox.Benchmarks.Nodes;
using Outbox.Benchmarks.Postgres;
using Outbox.Benchmarks.Workload;

namespace Outbox.Benchmarks.Running;

/// <summary>The two loads that scenarios are made of, live and drain.</summary>
internal static class Loads
{
    /// <summary>Returns events a second, from the first save to the last completion.</summary>
    public static async Task<double> LiveAsync(this Trial trial, Database database, NodeProcess node, int events)
    {
        await node.SendAsync(new Expect(events));
        var produced = await node.SendAsync(new Produce(events));
        var tally = await trial.FinishAsync(database, events, node);
        return Rate(events, produced.StartedAt, tally.LastAt);
    }

    /// <summary>Starts a node on an empty database, warms it up, and returns its events a second from end to end.</summary>
    /// <param name="trial">Whose node it is.</param>
    /// <param name="events">How many are measured.</param>
    /// <param name="handlers">What they do.</param>
    /// <param name="connect">Changes the node's connection string.</param>
    /// <param name="basis">What the database holds, if it is not to be empty.</param>
    public static async Task<double> WarmLiveAsync(
        this Trial trial,
        int events,
        HandlerKind handlers,
        Func<string, string>? connect = null,
        Database? basis = null
    )
    {
        var database = await trial.CopyAsync(basis ?? await trial.EmptyAsync());
        var node = trial.NewNode();
        var connectionString = connect?.Invoke(database.ConnectionString) ?? database.ConnectionString;
        await node.SendAsync(new Start(new(connectionString) { Handlers = handlers }));
        var allEvents = await trial.WarmUpLiveAsync(database, node, node) + events;

        var rate = await trial.MeasureAsync(database, () => trial.LiveAsync(database, node, events));
        await database.RequireRowsAsync("\"Orders\"", allEvents);
        await database.RequireRowsAsync(
            "\"Receipts\"",
            handlers is HandlerKind.Transactional or HandlerKind.SagaWithWrites ? allEvents * OrderPlaced.Handlers : 0
        );
        await node.SendAsync(new Stop());
        return rate;
    }

    /// <summary>Returns the tally of a light load, with its latencies.</summary>
    public static async Task<Tally> TrickleAsync(
        this Trial trial,
        Database database,
        NodeProcess producer,
        NodeProcess worker,
        int events
    )
    {
        await worker.SendAsync(new Expect(events, Timed: true));
        await producer.SendAsync(Produce.Trickle(events));
        return await trial.FinishAsync(database, events, worker);
    }

    /// <summary>Returns the timestamp at which the first host was up.</summary>
    public static async Task<long> StartDrainAsync(
        Database database,
        Expect ledger,
        HandlerKind handlers,
        params NodeProcess[] nodes
    )
    {
        await Task.WhenAll(nodes.Select(node => node.SendAsync(ledger)));
        var start = new Start(new(database.ConnectionString) { Draining = true, Handlers = handlers });
        return (await Task.WhenAll(nodes.Select(node => node.SendAsync(start)))).Min();
    }

    /// <summary>
    /// Returns handler runs a second. The clock starts when a host is up or a handler runs, whichever is first.
    /// </summary>
    public static Task<double> DrainAsync(
        this Trial trial,
        Database database,
        int events,
        HandlerKind handlers,
        params NodeProcess[] nodes
    ) => trial.MeasureAsync(database, async () =>
        {
            var startedAt = await StartDrainAsync(database, new Expect(events), handlers, nodes);
            var tally = await trial.FinishAsync(database, events, nodes);
            return Rate(tally.Runs, Math.Min(startedAt, tally.FirstAt), tally.LastAt);
        });

    public static double Rate(double count, long from, long to) =>
        count / Stopwatch.GetElapsedTime(from, to).TotalSeconds;
}
