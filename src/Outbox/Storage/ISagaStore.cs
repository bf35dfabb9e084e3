using System.Data.Common;

namespace Outbox.Storage;

/// <summary>Reads and writes sagas on the connection of the handler that runs their steps.</summary>
internal interface ISagaStore
{
    /// <summary>
    /// Starts the stored entity name of a timeout, and the key behind which a saga's requests queue. The routines
    /// have it too.
    /// </summary>
    const string Prefix = "outbox-saga:";

    /// <summary>
    /// Takes the saga's turn until the transaction ends, and decides what the event means for it. It never waits for
    /// another step. What it writes to postpone or ignore the request is part of the transaction.
    /// </summary>
    Task<BegunStep> BeginStepAsync(DbTransaction transaction, PlannedStep step, CancellationToken cancellationToken);

    /// <summary>
    /// Stores what the step has changed. A store for which that costs a round trip returns the statements instead, to
    /// be sent with the request's completion.
    /// </summary>
    IReadOnlyList<DbBatchCommand> SaveStep(
        DbTransaction transaction,
        PlannedStep step,
        int handlerId,
        SagaChange change
    );

    /// <summary>Ties a request to its saga for operators, after its transaction has been rolled back.</summary>
    Task NoteFailureAsync(
        DbConnection connection,
        PlannedStep step,
        int handlerId,
        CancellationToken cancellationToken
    );
}

/// <summary>A leased request, and the saga that it is for. <paramref name="Tenant"/> is empty for none.</summary>
internal sealed record PlannedStep(
    int Worker,
    long Lease,
    long RequestId,
    Guid EventId,
    string EventName,
    StepKind Kind,
    string SagaId,
    string Tenant,
    TimeSpan StartWait
);

internal enum StepKind
{
    /// <summary>The event starts its saga, unless that has started.</summary>
    Start,

    /// <summary>The event needs its saga to have started.</summary>
    Reply,
    Timeout,
}

/// <summary><paramref name="Data"/> is the saga's state as JSON, if it is to run and has started.</summary>
internal readonly record struct BegunStep(StepVerdict Verdict, int HandlerId, byte[]? Data = null);

internal enum StepVerdict
{
    Run,

    /// <summary>The saga has finished, or the timeout is no longer set.</summary>
    Ignored,

    /// <summary>The request is given back, to wait for other steps or for the saga's start.</summary>
    Postponed,

    /// <summary>The saga has not started in time.</summary>
    Expired,

    /// <summary>The worker no longer holds the request.</summary>
    Refused,
}

/// <summary>What one step has made of its saga. Timeouts are canceled before the new ones are set.</summary>
internal sealed record SagaChange(
    byte[] Data,
    bool Starts,
    bool Completes,
    string[] CanceledTimeouts,
    IReadOnlyList<(string Name, RaisedEvent Event)> NewTimeouts
);
