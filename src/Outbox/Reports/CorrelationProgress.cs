namespace Outbox;

/// <summary>How far the events with one correlation id have got.</summary>
public sealed class CorrelationProgress
{
    /// <summary>How many events there are.</summary>
    public long Events { get; init; }

    /// <summary>How many of them have not been fanned out.</summary>
    public long Unprocessed { get; init; }

    /// <summary>How many of their requests are in each state. Every state has an entry.</summary>
    public required IReadOnlyDictionary<RequestState, long> Requests { get; init; }

    /// <summary>Whether there are events, and nothing is left to fan out or run. Some requests may be dead.</summary>
    public bool IsFinished =>
        Events > 0
        && Unprocessed
            + Requests.GetValueOrDefault(RequestState.Pending)
            + Requests.GetValueOrDefault(RequestState.Running)
            == 0;
}
