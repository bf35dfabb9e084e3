namespace Outbox.Chaos.Workload;

internal sealed class CounterState
{
    public int Count { get; set; }

    /// <summary>The count for which the last timeout was set.</summary>
    public int IdleAt { get; set; }

    /// <summary>Timeouts that ran although a later step had replaced them, or that ran twice.</summary>
    public int StaleTimeouts { get; set; }
}

/// <summary>A saga that counts its events. Each replaces a timeout so short that the two often race.</summary>
internal sealed class Counter : Saga<CounterState>, IEventHandler<Joined>, IEventHandler<Counted>, IEventHandler<Idled>
{
    public Task HandleAsync(Joined joined, HandlerContext context, CancellationToken cancellationToken) =>
        CountAsync(context, 0, cancellationToken);

    public Task HandleAsync(Counted counted, HandlerContext context, CancellationToken cancellationToken) =>
        CountAsync(context, counted.Failures, cancellationToken);

    public Task HandleAsync(Idled idled, HandlerContext context, CancellationToken cancellationToken)
    {
        State.StaleTimeouts += idled.Count == State.Count && State.IdleAt < State.Count ? 0 : 1;
        State.IdleAt = idled.Count;
        return Task.CompletedTask;
    }

    private Task CountAsync(HandlerContext context, int failures, CancellationToken cancellationToken)
    {
        Timeout(new Idled(++State.Count), TimeSpan.FromMilliseconds(20));
        return Worker.SaveAsync(context, failures, cancellationToken);
    }
}
