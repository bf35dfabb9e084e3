using Microsoft.EntityFrameworkCore;
using Microsoft.EntityFrameworkCore.ChangeTracking.Internal;
using Microsoft.EntityFrameworkCore.Infrastructure;
using Microsoft.EntityFrameworkCore.Update;
using Outbox.Storage;

namespace Outbox.Raising;

// The one use of EF Core's internal API. No public hook runs after every interceptor, or sees ChangeTracker.Clear(),
// AcceptAllChanges() and HasChanges(); without those, events would be dropped or outlive a discarded unit of work.
#pragma warning disable EF1001

/// <summary>Gives events the life cycle of tracked entities, without putting anything in the application's model.</summary>
internal sealed class RaisingStateManager(StateManagerDependencies dependencies, SaveState state) : StateManager(dependencies)
{
    private PendingEvents? _pending;
    private bool _countedAsChange;

    public OutboxInstance Outbox => state.Outbox;

    private PendingEvents Pending => _pending ??= new PendingEvents(Outbox.Events);

    public static ServiceSwap Swap => new(typeof(IStateManager), typeof(RaisingStateManager));

    public static RaisingStateManager Of(DbContext context) => context.GetService<IStateManager>() as RaisingStateManager
        ?? throw new OutboxException(
            $"This {context.GetType().Name} has no outbox. Call services.AddOutbox<{context.GetType().Name}>(...), get the context from dependency injection, " +
            $"and give it a constructor that passes DbContextOptions<{context.GetType().Name}> to the base class.");

    public void Raise(RaisedEvent raised)
    {
        Pending.Add(raised);
        CountAsChange();
    }

    public override int SaveChanges(bool acceptAllChangesOnSuccess)
    {
        using var save = BeginSave();
        var rows = base.SaveChanges(acceptAllChangesOnSuccess);
        if (save is { IsWritten: false })
        {
            Context.Database.CreateExecutionStrategy().Execute(() => SaveChanges([]));
        }

        EndSave(save, acceptAllChangesOnSuccess);
        return rows;
    }

    public override async Task<int> SaveChangesAsync(bool acceptAllChangesOnSuccess, CancellationToken cancellationToken = default)
    {
        using var save = BeginSave();
        var rows = await base.SaveChangesAsync(acceptAllChangesOnSuccess, cancellationToken).ConfigureAwait(false);
        if (save is { IsWritten: false })
        {
            await Context.Database.CreateExecutionStrategy().ExecuteAsync(token => SaveChangesAsync([], token), cancellationToken).ConfigureAwait(false);
        }

        EndSave(save, acceptAllChangesOnSuccess);
        return rows;
    }

    public override void AcceptAllChanges()
    {
        base.AcceptAllChanges();
        AcceptEvents();
    }

    public override void Clear(bool resetting)
    {
        base.Clear(resetting);
        _pending = null;
        _countedAsChange = false;
    }

    private EventSave? BeginSave()
    {
        List<(IRaisesEvents, IUpdateEntry)>? entities = null;
        foreach (var entry in Entries)
        {
            if (entry.Entity is IRaisesEvents entity)
            {
                (entities ??= []).Add((entity, entry));
            }
        }

        return (entities is not null || _countedAsChange) && Pending.Collect(entities ?? []) is { Count: > 0 } events ? new EventSave(state, events) : null;
    }

    private void EndSave(EventSave? save, bool accept)
    {
        if (save is null)
        {
            return;
        }

        save.Events.ForEach(pending => pending.IsSaved = true);
        state.SignalOnCommit(Context);
        if (accept)
        {
            AcceptEvents();
        }
    }

    private void AcceptEvents()
    {
        _pending?.Accept();
        CountAsChange();
    }

    /// <summary>Makes <c>HasChanges()</c> true while events wait, for code that saves only if it is.</summary>
    private void CountAsChange()
    {
        var waiting = _pending?.HasRaised == true;
        ChangedCount += (waiting ? 1 : 0) - (_countedAsChange ? 1 : 0);
        _countedAsChange = waiting;
    }
}
