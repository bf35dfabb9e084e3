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

    Task OpenAsync(CancellationToken cancellationToken);

    /// <summary>Returns it to its pool, to be opened again later.</summary>
    void Close();

    Task CreateDatabaseIfMissingAsync(CancellationToken cancellationToken);
}
