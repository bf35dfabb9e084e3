namespace Outbox.Chaos.Running;

/// <summary>
/// The least that a run does. It goes on until every kind of fault has hit a busy process and a request has run twice.
/// </summary>
/// <param name="Seed">Fixes the faults and the workload.</param>
/// <param name="Events">How many to commit.</param>
/// <param name="Faults">How many to inject.</param>
/// <param name="Trickle">
/// A light load without keys. Only then do workers take most requests straight from fan-out, and not by a claim.
/// </param>
public sealed record ChaosPlan(int Seed, int Events, int Faults, bool Trickle = false)
{
    private static readonly FaultKind[] Deck =
    [
        FaultKind.KillWorker,
        FaultKind.KillWorker,
        FaultKind.FreezeWorker,
        FaultKind.FreezeWorker,
        FaultKind.FreezeWorker,
        FaultKind.TerminateBackends,
        FaultKind.TerminateBackends,
        FaultKind.TerminateBackends,
        FaultKind.CrashDatabase,
        FaultKind.KillProducer,
    ];

    /// <summary>Dealt from a shuffled deck, so that even a short run meets every kind.</summary>
    internal IEnumerable<Fault> Deal()
    {
        var random = new Random(Seed);
        while (true)
        {
            FaultKind[] deck = [.. Deck];
            random.Shuffle(deck);
            foreach (var kind in deck)
            {
                yield return new Fault(kind, random.Next(), random.NextDouble(), random.NextDouble());
            }
        }
    }
}

public enum FaultKind
{
    KillWorker,
    FreezeWorker,
    TerminateBackends,
    CrashDatabase,
    KillProducer,
}

/// <param name="Kind">What happens.</param>
/// <param name="Victim">Chooses among the processes that it could happen to.</param>
/// <param name="Moment">How far into its share of the events, from 0 to 1.</param>
/// <param name="Severity">How long or how wide, from 0 to 1.</param>
internal sealed record Fault(FaultKind Kind, int Victim, double Moment, double Severity);

/// <param name="Kind">What happened.</param>
/// <param name="WasBusy">Whether its victim was running handlers, or raising, at that moment.</param>
public sealed record Hit(FaultKind Kind, bool WasBusy);
