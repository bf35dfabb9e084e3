namespace Outbox.Storage;

/// <summary>Keeps how far each inbox has read, for each part of its source.</summary>
internal interface IInboxStore
{
    /// <summary>Null if none is stored.</summary>
    Task<string?> FindAsync(string inbox, string part, CancellationToken cancellationToken);

    /// <summary>Stores a position unless there is one, and returns the one that is stored afterwards.</summary>
    Task<string> AddAsync(string inbox, string part, string position, CancellationToken cancellationToken);

    /// <summary>Stores a position in place of any other.</summary>
    Task SetAsync(string inbox, string part, string position, CancellationToken cancellationToken);
}
