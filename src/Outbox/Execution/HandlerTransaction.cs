using System.Data;
using System.Data.Common;
using Microsoft.EntityFrameworkCore;
using Microsoft.EntityFrameworkCore.Infrastructure;
using Microsoft.EntityFrameworkCore.Storage;
using Outbox.Raising;
using Outbox.Rounds;
using Outbox.Storage;
using Outbox.Telemetry;

namespace Outbox.Execution;

/// <summary>Commits a transactional handler's writes, its events and its completion together, or none of them.</summary>
internal sealed class HandlerTransaction(OutboxInstance outbox, int worker)
{
    private static readonly TimeSpan BetweenWarnings = TimeSpan.FromSeconds(10);

    private readonly Lazy<SecondContextServices?> _secondContexts = new(
        () => SecondContextServices.Find(outbox.Services, outbox.Contexts.ContextType), LazyThreadSafetyMode.PublicationOnly);

    private long _nextWarning;

    public Task RunAsync(Run run, IServiceProvider scope, HandlerContext[] contexts, Func<Task> handle)
    {
        var db = outbox.Contexts.Resolve(scope);
        return new SingleAttempt(db).ExecuteAsync(() => RunOnceAsync(run, scope, db, contexts, handle));
    }

    public async Task AbortAsync(Run run)
    {
        try
        {
            // Dropped from this side first. The server's own farewell would make a multi-host driver shun that server.
            run.Transaction?.Disconnect();
            await outbox.Store.Requests.AbortAsync(worker, run.Work.First.Request.Id, CancellationToken.None);
        }
        catch (Exception error)
        {
            outbox.Logger.AbortFailed(error, run.Work.First.Request.Id);
        }
    }

    /// <summary>The driver sends nothing until the tag, so that is where a pooler makes it wait.</summary>
    private async Task<IDbContextTransaction> BeginAsync(Run run, DbContext db)
    {
        run.Token.ThrowIfCancellationRequested();
        IDbContextTransaction? transaction = null;
        run.WaitsForConnection = true;
        try
        {
            transaction = await db.Database.BeginTransactionAsync(IsolationLevel.ReadCommitted, run.Token);
            run.Transaction = await outbox.Store.Requests.TagAsync(transaction.GetDbTransaction(), worker, run.Work.First.Request.Id, run.Token);
            run.Token.ThrowIfCancellationRequested();
            return transaction;
        }
        catch (Exception error)
        {
            run.Transaction?.Dispose();
            await (transaction?.DisposeAsync() ?? default);
            if (error is not OperationCanceledException && !outbox.Store.Errors.MayBeOutage(error))
            {
                throw;
            }

            Warn(run, error);
            throw new NoConnectionException(error);
        }
        finally
        {
            run.WaitsForConnection = false;
        }
    }

    private void Warn(Run run, Exception error)
    {
        var (now, next) = (Uptime.Now, Volatile.Read(ref _nextWarning));
        if (!run.Interrupted && now.Ticks >= next && Interlocked.CompareExchange(ref _nextWarning, (now + BetweenWarnings).Ticks, next) == next)
        {
            outbox.Logger.NoConnection(error, run.Work.Handler.Name);
        }
    }

    private async Task RunOnceAsync(Run run, IServiceProvider scope, DbContext db, HandlerContext[] contexts, Func<Task> handle)
    {
        var (store, state) = (outbox.Store.Requests, db.GetService<SaveState>());
        await using var transaction = await BeginAsync(run, db);
        using var tagged = run.Transaction;
        var connection = db.Database.GetDbConnection();
        connection.StateChange += RefuseReopening;
        try
        {
            var own = state.HandlerTransaction = transaction.GetDbTransaction();
            using var guard = _secondContexts.Value is { } services ? new SecondContextGuard(services, scope, db, own) : null;
            await handle();
            guard?.CheckNothingIsUnsaved();
            if (db.Database.CurrentTransaction != transaction)
            {
                throw new OutboxException("A transactional handler must not end its transaction. Throw to roll it back.");
            }

            // A failure from here on rolls everything back, so a savepoint would be two wasted round trips.
            (db.Database.AutoSavepointsEnabled, state.IsFinalSave) = (false, true);
            await db.SaveChangesAsync(run.Token);
            foreach (var claim in contexts.GroupBy(context => context.Request.Lease, context => context.RequestId))
            {
                if (!await store.CompleteAsync(own, worker, claim.Key, [.. claim], run.Token))
                {
                    throw outbox.OwnDatabase.OtherLocationOf(connection) is { } other
                        ? new OutboxException($"A transactional handler must use the outbox's own database, but its context was pointed at {other}.")
                        : new LeaseLostException();
                }
            }

            state.HandlerTransaction = null;
            await CommitAsync(run, transaction);
            Array.ForEach(contexts, context => context.Committed = true);
        }
        catch
        {
            // Middleware that catches the error and saves must not store what was rolled back.
            db.ChangeTracker.Clear();
            throw;
        }
        finally
        {
            (state.HandlerTransaction, state.IsFinalSave) = (null, false);
            connection.StateChange -= RefuseReopening;
        }
    }

    private async Task CommitAsync(Run run, IDbContextTransaction transaction)
    {
        run.Transaction?.Dispose();
        try
        {
            await transaction.CommitAsync(CancellationToken.None);
        }
        catch (Exception error) when (outbox.Store.Errors.IsLocked(error))
        {
            Warn(run, error);
            throw new NoConnectionException(error);
        }
    }

    /// <summary>EF Core and Dapper reopen a lost connection unasked, and the handler's next write would then commit alone.</summary>
    private static void RefuseReopening(object? sender, StateChangeEventArgs change)
    {
        if (change.CurrentState == ConnectionState.Open)
        {
            throw new TransactionLostException();
        }
    }

    /// <summary>
    /// A retrying execution strategy refuses transactions begun outside one, and steps aside inside one.
    /// This one never retries, because the request's own retry starts from a fresh scope.
    /// </summary>
    private sealed class SingleAttempt(DbContext context) : ExecutionStrategy(context, 0, TimeSpan.Zero)
    {
        protected override bool ShouldRetryOn(Exception exception) => false;
    }
}

/// <summary>The fence refused a transactional handler's completion.</summary>
internal sealed class LeaseLostException() : Exception("The request is no longer leased to this worker, so its transaction was rolled back.");

/// <summary>The handler went on after its connection had closed.</summary>
internal sealed class TransactionLostException()
    : DbException("The handler's connection was closed, which rolled its transaction back. It cannot be opened again in this run.")
{
    public override bool IsTransient => true;
}

/// <summary>A transactional handler could not begin or commit, because there was no connection for it or the database was locked.</summary>
internal sealed class NoConnectionException(Exception cause) : Exception("No connection was free for the handler's transaction.", cause);
