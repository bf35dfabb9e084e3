namespace Outbox;

/// <summary>Where a request is in its life.</summary>
public enum RequestState
{
    /// <summary>Waiting for a worker, a time, its key or a limit.</summary>
    Pending,

    /// <summary>Leased to a worker.</summary>
    Running,

    /// <summary>Its handler returned.</summary>
    Succeeded,

    /// <summary>Out of errors, or failed for good. It waits for a person.</summary>
    Dead,

    /// <summary>Canceled by a person or the application.</summary>
    Canceled,
}
