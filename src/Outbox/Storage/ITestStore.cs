namespace Outbox.Storage;

/// <summary>What applications' tests need of a store.</summary>
internal interface ITestStore
{
    /// <summary>
    /// Stops the database's outbox clock at a time, or lets it run again. In case a test is killed, it also runs again
    /// after an hour.
    /// </summary>
    Task SetClockAsync(DateTimeOffset? time, CancellationToken cancellationToken);

    /// <summary>Every stored event's name and payload, in the order raised.</summary>
    Task<IReadOnlyList<(string Name, string Data)>> ListEventsAsync(CancellationToken cancellationToken);
}
