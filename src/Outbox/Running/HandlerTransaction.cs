using System.Data;
using System.Data.Common;
using Microsoft.EntityFrameworkCore;
using Microsoft.EntityFrameworkCore.Diagnostics;
using Microsoft.EntityFrameworkCore.Infrastructure;
using Microsoft.EntityFrameworkCore.Storage;
using Microsoft.Extensions.Logging;
using Outbox.Common;
using Outbox.Handlers;
using Outbox.Raising;
using Outbox.Storage;
using Outbox.Telemetry;

namespace Outbox.Running;

/// <summary>
/// Commits a transactional handler's writes, its events and its completion together, or none of them.
/// </summary>
internal sealed class HandlerTransaction(
    ITransactionStore store,
    DatabaseErrors errors,
    int worker,
    ContextSource contextSource,
    Lazy<SecondContextServices?> secondContexts,
    OwnDatabase ownDatabase,
    ILogger logger
)
{
    private static readonly TimeSpan BetweenWarnings = TimeSpan.FromSeconds(10);

    private long _nextWarning;

    public int Worker => worker;

    /// <summary>Waits until the store lets a handler begin a transaction. Disposing the result ends its turn.</summary>
    public ValueTask<IDisposable?> WaitForTurnAsync(CancellationToken cancellationToken) =>
        store.WaitForTransactionAsync(cancellationToken);

    public Task RunAsync(ActiveRun run, IServiceProvider scope, HandlerContext[] contexts, Func<Task> handle)
    {
        var db = contextSource.Resolve(scope);
        return new SingleAttempt(db).ExecuteAsync(() => RunOnceAsync(run, scope, db, contexts, handle));
    }

    public async Task AbortAsync(ActiveRun run)
    {
        try
        {
            // Dropped from this side first. If the server ended it, a multi-host driver would take the server for down.
            run.Transaction?.Disconnect();
            run.Turn?.Dispose();
            await store.AbortAsync(worker, run.Work.First.Request.Id, CancellationToken.None);
        }
        catch (Exception error)
        {
            logger.AbortFailed(error, run.Work.First.Request.Id);
        }
    }

    /// <summary>The driver sends nothing until the tag, so that is where a pooler makes it wait.</summary>
    private async Task<IDbContextTransaction> BeginAsync(ActiveRun run, DbContext db)
    {
        run.Token.ThrowIfCancellationRequested();
        IDbContextTransaction? transaction = null;
        run.WaitsForConnection = true;
        try
        {
            transaction = await db.Database.BeginTransactionAsync(IsolationLevel.ReadCommitted, run.Token);
            run.Transaction = await store.TagAsync(
                transaction.GetDbTransaction(),
                worker,
                run.Work.First.Request.Id,
                run.Token
            );
            run.Token.ThrowIfCancellationRequested();
            return transaction;
        }
        catch (Exception error)
        {
            run.Transaction?.Dispose();
            await (transaction?.DisposeAsync() ?? default);
            if (error is not OperationCanceledException && !errors.MayBeOutage(error))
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

    private void Warn(ActiveRun run, Exception error)
    {
        var now = Uptime.Now;
        var due = Volatile.Read(ref _nextWarning);
        if (run.Interrupted || now.Ticks < due)
        {
            return;
        }

        var isFirstToWarn = Interlocked.CompareExchange(ref _nextWarning, (now + BetweenWarnings).Ticks, due) == due;
        if (isFirstToWarn)
        {
            logger.NoConnection(error, run.Work.Handler.Name);
        }
    }

    private async Task RunOnceAsync(
        ActiveRun run,
        IServiceProvider scope,
        DbContext db,
        HandlerContext[] contexts,
        Func<Task> handle
    )
    {
        var state = db.GetService<SaveState>();
        await using var transaction = await BeginAsync(run, db);
        using var tagged = run.Transaction;
        var connection = db.Database.GetDbConnection();
        connection.StateChange += RefuseReopening;
        try
        {
            var own = state.HandlerTransaction = transaction.GetDbTransaction();
            using var guard = secondContexts.Value is { } services
                ? new SecondContextGuard(services, scope, db, own)
                : null;
            await handle();
            guard?.CheckNothingIsUnsaved();
            if (db.Database.CurrentTransaction != transaction)
            {
                throw new OutboxException(
                    "A transactional handler must not end its transaction. Throw to roll it back."
                );
            }

            // A failure from here on rolls everything back, so a savepoint would be two wasted round trips.
            db.Database.AutoSavepointsEnabled = false;
            state.IsFinalSave = true;
            await db.SaveChangesAsync(run.Token);
            await CompleteAndCommitAsync(run, db, transaction, contexts);
            Array.ForEach(contexts, context => context.Committed = true);
        }
        catch (PostponedException postponement)
        {
            contexts[0].Postponement = postponement;
            db.ChangeTracker.Clear();
            state.HandlerTransaction = null;
            await CommitPostponementAsync(run, transaction);
            throw;
        }
        catch (Exception error)
        {
            // Middleware that catches the error and saves must not store what was rolled back.
            db.ChangeTracker.Clear();
            if (
                DatabaseErrors.Find(error)?.InnerException is TimeoutException
                && connection.State != ConnectionState.Open
            )
            {
                // The network may have dropped the connection, and the server would then keep its locks from the retry.
                await AbortAsync(run);
            }

            if (tagged is { NeverBegan: true })
            {
                Warn(run, error);
                throw new NoConnectionException(error);
            }

            throw;
        }
        finally
        {
            state.HandlerTransaction = null;
            state.IsFinalSave = false;
            state.IsCommittedByStore = false;
            connection.StateChange -= RefuseReopening;
        }
    }

    /// <summary>If the commit fails, the recorder gives the request back instead.</summary>
    private async Task CommitPostponementAsync(ActiveRun run, IDbContextTransaction transaction)
    {
        run.Transaction?.Dispose();
        try
        {
            await transaction.CommitAsync(CancellationToken.None);
        }
        catch (Exception error) when (errors.MayBeOutage(error) || errors.IsLocked(error))
        {
            Warn(run, error);
        }
    }

    private Exception ExplainRefusedCompletion(DbConnection connection)
    {
        if (ownDatabase.OtherLocationOf(connection) is not { } other)
        {
            return new LeaseLostException();
        }

        return new OutboxException(
            $"A transactional handler must use the outbox's own database, but its context was pointed at {other}."
        );
    }

    /// <summary>The application's own interceptors must be able to act before the commit, or to stop it.</summary>
    private static bool InterceptsTransactions(DbContext db)
    {
        var ofOptions = db.GetService<IDbContextOptions>().FindExtension<CoreOptionsExtension>()?.Interceptors ?? [];
        return db.GetService<IEnumerable<IInterceptor>>()
            .Concat(ofOptions)
            .Any(interceptor => interceptor is IDbTransactionInterceptor and not TransactionInterceptor);
    }

    private async Task CompleteAndCommitAsync(
        ActiveRun run,
        DbContext db,
        IDbContextTransaction transaction,
        HandlerContext[] contexts
    )
    {
        run.Token.ThrowIfCancellationRequested();
        var completion = await store.CompleteAsync(
            transaction.GetDbTransaction(),
            worker,
            Array.ConvertAll(contexts, context => (context.RequestId, context.Lease)),
            mayCommit: !InterceptsTransactions(db),
            contexts[0].LastWrites
        );
        if (completion == Completion.Refused)
        {
            throw ExplainRefusedCompletion(db.Database.GetDbConnection());
        }

        var state = db.GetService<SaveState>();
        (state.HandlerTransaction, state.IsCommittedByStore) = (null, completion == Completion.Committed);
        run.Transaction?.Dispose();
        try
        {
            await transaction.CommitAsync(CancellationToken.None);
        }
        catch (Exception error) when (errors.IsLocked(error))
        {
            Warn(run, error);
            throw new NoConnectionException(error);
        }
    }

    /// <summary>
    /// EF Core and Dapper reopen a lost connection unasked, and the handler's next write would then commit alone.
    /// </summary>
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
