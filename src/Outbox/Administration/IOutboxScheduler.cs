namespace Outbox;

/// <summary>
/// Controls this process's background work. With several outboxes in a host, this service is the first one's,
/// and each is also a keyed service under its context's <see cref="Type"/>. A test may fake it: a member that is added
/// later will have a default implementation.
/// </summary>
public interface IOutboxScheduler
{
    /// <summary>What the scheduler is doing now.</summary>
    SchedulerStatus Status { get; }

    /// <summary>
    /// Stops this process from fanning out and from starting handlers. Running handlers finish, and events can still be
    /// raised.
    /// </summary>
    void Pause();

    /// <summary>Carries on after <see cref="Pause"/>.</summary>
    void Resume();
}

/// <summary>A scheduler's state at one moment.</summary>
public sealed class SchedulerStatus
{
    /// <summary>Which scheduler this is.</summary>
    public SchedulerKind Kind { get; init; }

    /// <summary>Where it is in its life.</summary>
    public SchedulerState State { get; init; }

    /// <summary>How many handlers are running.</summary>
    public int Running { get; init; }

    /// <summary>Why the background work is failing, such as an unreachable database. Null when it is not.</summary>
    public Exception? Error { get; init; }
}

/// <summary>Where a scheduler is in its life.</summary>
public enum SchedulerState
{
    /// <summary>The host has not started it, or it has stopped.</summary>
    Stopped,

    /// <summary>It is waiting for the database.</summary>
    Starting,

    /// <summary>It is at work.</summary>
    Running,

    /// <summary>It starts nothing until it is resumed.</summary>
    Paused,

    /// <summary>The host is shutting down, and running handlers are finishing.</summary>
    Stopping,
}
