namespace Outbox;

/// <summary>One run of one handler for one event.</summary>
public sealed class HandlerRun
{
    /// <summary>The handler's name.</summary>
    public required string HandlerName { get; init; }

    /// <summary>The event's name.</summary>
    public required string EventName { get; init; }

    /// <summary>The event's id.</summary>
    public Guid EventId { get; init; }

    /// <summary>The attempt's number, from 1.</summary>
    public int Attempt { get; init; }

    /// <summary>The request's state afterwards: succeeded, dead, or pending if it will run again.</summary>
    public RequestState State { get; init; }

    /// <summary>What the handler threw, if anything.</summary>
    public Exception? Error { get; init; }

    /// <summary>The run in one line.</summary>
    public override string ToString()
    {
        var state = State.ToString().ToLowerInvariant();
        var error = Error is null ? "" : $" ({Error.GetType().Name}: {Error.Message})";
        return $"{HandlerName} on {EventName}, attempt {Attempt}: {state}{error}";
    }
}
