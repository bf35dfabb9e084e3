namespace Outbox;

/// <summary>What a handler's exception means for its request.</summary>
public enum ErrorAction
{
    /// <summary>Spend an error, and run again after the backoff unless the errors are used up.</summary>
    Retry,

    /// <summary>Go dead at once.</summary>
    Dead,

    /// <summary>Count as succeeded. The exception is still kept in the history of attempts.</summary>
    Ignore,
}
