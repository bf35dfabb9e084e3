using Outbox.Benchmarks.Workload;

namespace Outbox.Benchmarks.Nodes;

internal sealed record NodeSettings(string ConnectionString)
{
    /// <summary>False for a node that only raises.</summary>
    public bool Worker { get; init; } = true;

    /// <summary>Whether the node starts on a backlog that another process left.</summary>
    public bool Draining { get; init; }

    public HandlerKind Handlers { get; init; }

    public bool RunsSagas => Handlers is HandlerKind.Saga or HandlerKind.SagaWithWrites;

    /// <summary>A NATS server that Outbox's handlers relay to, in place of signing the ledger.</summary>
    public string? RelayTo { get; init; }

    /// <summary>For each weight, Outbox gets one more handler, which is for <see cref="Job"/>.</summary>
    public int[] JobWeights { get; init; } = [];

    /// <summary>If set, Outbox gets a handler for <see cref="FailsOnce"/>, and this many that get no events.</summary>
    public int? IdleHandlers { get; init; }

    /// <summary>If there are any, Outbox serves these databases beside the main one, each as a tenant's.</summary>
    public string[] OtherDatabases { get; init; } = [];

    /// <summary>Replaces Outbox's default.</summary>
    public TimeSpan? Retention { get; init; }
}
