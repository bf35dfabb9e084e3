using System.Data.Common;

namespace Outbox.Storage;

/// <summary>Where a store gets its connections.</summary>
internal interface IConnectionSource
{
    /// <summary>A connection that is not open yet.</summary>
    IBorrowedConnection Borrow();
}

/// <summary>A connection that goes back where it came from when disposed.</summary>
internal interface IBorrowedConnection : IDisposable, IAsyncDisposable
{
    DbConnection Connection { get; }

    void Open();

    Task OpenAsync(CancellationToken cancellationToken);

    Task CreateDatabaseIfMissingAsync(CancellationToken cancellationToken);
}
