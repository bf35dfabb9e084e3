namespace Outbox;

/// <summary>How a process runs the outbox's background work.</summary>
public enum SchedulerKind
{
    /// <summary>Fan-out, claiming and recording each have a loop of their own. The fastest.</summary>
    Concurrent,

    /// <summary>
    /// One loop takes turns at them, so it uses one pooled connection at a time. Handlers still run side by side.
    /// </summary>
    Cooperative,

    /// <summary>This process raises events, and other processes run them.</summary>
    None,
}
