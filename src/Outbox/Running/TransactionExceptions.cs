using System.Data.Common;

namespace Outbox.Running;

/// <summary>The fence refused a transactional handler's completion.</summary>
internal sealed class LeaseLostException()
    : Exception("The request is no longer leased to this worker, so its transaction was rolled back.");

/// <summary>The handler went on after its connection had closed.</summary>
internal sealed class TransactionLostException()
    : DbException(
        "The handler's connection was closed, which rolled its transaction back. It cannot be opened again in this run."
    )
{
    public override bool IsTransient => true;
}

/// <summary>
/// A transactional handler could not begin or commit, because there was no connection for it or the database was
/// locked.
/// </summary>
internal sealed class NoConnectionException(Exception cause)
    : Exception("No connection was free for the handler's transaction.", cause);
