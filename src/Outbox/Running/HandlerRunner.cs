using Microsoft.Extensions.Logging;
using Outbox.Common;
using Outbox.Handlers;
using Outbox.Leases;
using Outbox.Payloads;
using Outbox.Raising;
using Outbox.Recording;
using Outbox.Storage;
using Outbox.Telemetry;

namespace Outbox.Running;

/// <summary>Runs each request through middleware to its handler, in a scope of its own. It never throws.</summary>
internal sealed class HandlerRunner(
    PayloadSerializer serializer,
    IReadOnlyList<Middleware> globalMiddleware,
    HandlerScopes scopes,
    HandlerTransaction transaction,
    OutageJudge outages,
    Action<Progress> reportProgress,
    Metrics metrics,
    ILogger logger
)
{
    private readonly ErrorPolicy _policy = new(logger);

    public async ValueTask<RunResult[]> RunAsync(ActiveRun run)
    {
        var work = run.Work;
        IDisposable? turn;
        try
        {
            turn = work.Handler.Options.Transactional ? await transaction.WaitForTurnAsync(run.Token) : null;
        }
        catch (OperationCanceledException)
        {
            return Array.ConvertAll(work.Requests, RunResult.Released);
        }

        using (turn)
        {
            run.Turn = turn;
            run.StartTimeout();
            if (!work.Handler.IsBatch)
            {
                return [await RunAsync(run, work.First, null)];
            }

            var batch = new BatchCall(run, scopes, transaction);
            var results = Array.ConvertAll(work.Requests, held =>
                batch.Expect(entry => RunAsync(run, held, entry).AsTask())
            );
            await batch.RunAsync();
            return await Task.WhenAll(results);
        }
    }

    public RunResult[] Abandon(ActiveRun run)
    {
        logger.HandlerAbandoned(run.Work.Handler.Name, run.Work.First.Request.Id);
        if (run.Work.Handler.Options.Transactional)
        {
            _ = transaction.AbortAsync(run);
        }

        if (run.Interrupted)
        {
            return Array.ConvertAll(run.Work.Requests, RunResult.Released);
        }

        var hadNoConnection = run.WaitsForConnection || run.Transaction is { NeverBegan: true };
        return Array.ConvertAll(run.Work.Requests, held =>
            hadNoConnection ? ErrorPolicy.Outage(held) : _policy.TimedOut(held, null)
        );
    }

    private async ValueTask<RunResult> RunAsync(ActiveRun run, HeldRequest held, BatchCall.Entry? entry)
    {
        var started = Uptime.Now;
        using var activity = Tracing.StartRun(held.Request, held.Route.Handler.Name, held.Tenant);
        using var logScope = logger.BeginScope(new RequestLogScope(held));
        var result = await AttemptAsync(run, held, entry);
        activity?.Ended(result.Outcome);
        metrics.Ran(result.Outcome, held.Route.Handler.Name, Uptime.Now - started);
        return result;
    }

    private async ValueTask<RunResult> AttemptAsync(ActiveRun run, HeldRequest held, BatchCall.Entry? entry)
    {
        if (ErrorPolicy.JudgeCrashes(held) is { } crashed)
        {
            return crashed;
        }

        var (handler, stored) = (held.Route.Handler, held.Request.Event);
        object @event;
        try
        {
            @event = handler.Event.IsPattern
                ? new RawEvent(stored.Name, stored.Data)
                : serializer.Deserialize(stored.Data, handler.Event.Type);
        }
        catch (CodecException error)
        {
            return await JudgeAsync(run, held, error);
        }
        catch (Exception error)
        {
            return ErrorPolicy.Unreadable(held, error);
        }

        InheritedValues.TakeFrom(stored);
        HandlerContext? context = null;
        try
        {
            await using var scope = scopes.Create(held);
            context = new HandlerContext(
                held.Request.Id,
                held.Request.Errors + 1,
                stored,
                @event,
                handler.Name,
                scope.Services
            )
            {
                Tenant = held.Tenant,
                DatabaseTenant = held.Route.DatabaseTenant,
                Lease = held.Request.Lease,
                Worker = transaction.Worker,
                HandlerUid = held.Route.HandlerUid,
                ProgressListener = reportProgress,
            };
            if (handler.Predicate?.Invoke(context) == false)
            {
                return RunResult.Of(held, OutcomeKind.Succeeded);
            }

            await InvokeAsync(run, context, entry, 0);
            if (context is { Committed: false, Postponement: { } postponement })
            {
                return ErrorPolicy.Postponed(held, postponement);
            }

            return RunResult.Of(
                held,
                context.Committed ? OutcomeKind.Committed : OutcomeKind.Succeeded,
                CircuitEvidence.Working
            );
        }
        catch (Exception error) when (context is { Committed: true })
        {
            logger.FailedAfterSuccess(error, handler.Name, held.Request.Id);
            return RunResult.Of(held, OutcomeKind.Committed, CircuitEvidence.Working);
        }
        catch (Exception) when (context is { Postponement: { } postponement })
        {
            return ErrorPolicy.Postponed(held, postponement);
        }
        catch (Exception error)
        {
            return await JudgeAsync(run, held, error);
        }
    }

    private async ValueTask<RunResult> JudgeAsync(ActiveRun run, HeldRequest held, Exception error)
    {
        // A cancelled handler fails in whatever way its libraries choose, so the exception's type says nothing.
        if (run.Interrupted || error is LeaseLostException)
        {
            return RunResult.Released(held);
        }

        if (error is NoConnectionException)
        {
            return ErrorPolicy.Outage(held);
        }

        if (run.TimedOut && error is not UnavailableException)
        {
            return _policy.TimedOut(held, error);
        }

        if (run.Work.Requests.Length == 1)
        {
            // The run is over, and must neither time out nor keep other writers waiting while the heartbeat is
            // consulted.
            run.Dispose();
        }

        return error is not UnavailableException && await outages.WasOutageAsync(error, run.StartedAt)
            ? ErrorPolicy.Outage(held)
            : _policy.Judge(held, error);
    }

    private Task InvokeAsync(ActiveRun run, HandlerContext context, BatchCall.Entry? entry, int depth)
    {
        var handler = run.Work.Handler;
        var ownMiddleware = handler.Options.Middleware;
        if (depth < globalMiddleware.Count + ownMiddleware.Count)
        {
            var middleware =
                depth < globalMiddleware.Count
                    ? globalMiddleware[depth]
                    : ownMiddleware[depth - globalMiddleware.Count];
            return Wrap(middleware, run, context, entry, depth);
        }

        if (entry is not null)
        {
            return entry.JoinAsync(context);
        }

        return handler.Options.Transactional
            ? InvokeInTransactionAsync(run, context)
            : handler.InvokeAsync!(context, run.Token);
    }

    private Task Wrap(
        Middleware middleware,
        ActiveRun run,
        HandlerContext context,
        BatchCall.Entry? entry,
        int depth
    ) => middleware.InvokeAsync(context, () => InvokeAsync(run, context, entry, depth + 1), run.Token);

    private Task InvokeInTransactionAsync(ActiveRun run, HandlerContext context) =>
        transaction.RunAsync(run, context.Services, [context], () => run.Work.Handler.InvokeAsync!(context, run.Token));
}
