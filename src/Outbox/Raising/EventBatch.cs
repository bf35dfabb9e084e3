using System.Data.Common;
using Microsoft.EntityFrameworkCore;
using Microsoft.EntityFrameworkCore.Storage;
using Microsoft.EntityFrameworkCore.Update;
using Outbox.Storage;

namespace Outbox.Raising;

/// <summary>How events reach the database along with a batch.</summary>
internal enum SendMode
{
    /// <summary>In a command of their own, after the batch's.</summary>
    Separate,

    /// <summary>As the last statement of the batch's command.</summary>
    Appended,

    /// <summary>Inside the batch's only statement.</summary>
    Fused,
}

/// <summary>
/// A save's last batch together with its events. <paramref name="inner"/> is null when there are only events.
/// </summary>
internal sealed class EventBatch(
    ModificationCommandBatch? inner,
    SendMode mode,
    List<PendingEvent> events,
    SaveState state
) : ModificationCommandBatch
{
    private bool _wasSent;

    public override IReadOnlyList<IReadOnlyModificationCommand> ModificationCommands =>
        inner?.ModificationCommands ?? [];

    public override bool AreMoreBatchesExpected => false;

    public override bool RequiresTransaction => inner is not null && mode != SendMode.Fused;

    private IEventStore Store => state.Raising.Store;

    private bool ReturnsRow => ModificationCommands[0].ColumnModifications.Any(column => column.IsRead);

    public override bool TryAddCommand(IReadOnlyModificationCommand modificationCommand) => false;

    public override void Complete(bool moreBatchesExpected)
    {
        // The inner batch was completed before it was wrapped.
    }

    public override void Execute(IRelationalConnection connection) =>
        ExecuteAsync(connection, async: false, default).GetAwaiter().GetResult();

    public override Task ExecuteAsync(
        IRelationalConnection connection,
        CancellationToken cancellationToken = default
    ) => ExecuteAsync(connection, async: true, cancellationToken);

    /// <summary>Called just before the inner batch's command is sent.</summary>
    public void Load(DbCommand command)
    {
        if (mode == SendMode.Fused)
        {
            Store.Rewriter!.Fuse(command, ReturnsRow, Send());
        }
        else
        {
            Store.Rewriter!.Append(command, Send());
        }
    }

    /// <summary>
    /// Called with the reply. True if it holds a row that EF Core does not expect, and must be skipped.
    /// </summary>
    public bool Delivered(DbDataReader reader)
    {
        state.OutgoingBatch = null;
        _wasSent = mode == SendMode.Appended || reader.HasRows;
        return mode == SendMode.Fused && !ReturnsRow;
    }

    private async Task ExecuteAsync(IRelationalConnection connection, bool async, CancellationToken cancellationToken)
    {
        state.OutgoingBatch = mode == SendMode.Separate ? null : this;
        try
        {
            if (async && inner is not null)
            {
                await inner.ExecuteAsync(connection, cancellationToken).ConfigureAwait(false);
            }
            else
            {
                inner?.Execute(connection);
            }
        }
        finally
        {
            state.OutgoingBatch = null;
        }

        // A fused statement also ends here if it affected no row and the application suppressed the concurrency
        // exception.
        if (!_wasSent)
        {
            await InsertAsync(connection, async, cancellationToken).ConfigureAwait(false);
        }
    }

    private async Task InsertAsync(IRelationalConnection connection, bool async, CancellationToken cancellationToken)
    {
        using var command = connection.DbConnection.CreateCommand();
        command.Transaction = connection.CurrentTransaction?.GetDbTransaction();
        command.CommandTimeout = connection.CommandTimeout ?? command.CommandTimeout;
        Store.Prepare(command, Send());
        try
        {
            _ = async
                ? await command.ExecuteNonQueryAsync(cancellationToken).ConfigureAwait(false)
                : command.ExecuteNonQuery();
        }
        catch (DbException error)
        {
            throw new DbUpdateException(
                "An error occurred while saving the raised events. See the inner exception for details.",
                error
            );
        }
    }

    private List<RaisedEvent> Send() => events.ConvertAll(pending => pending.Send());
}
