using Microsoft.Extensions.DependencyInjection;
using Outbox.Configuration;
using Outbox.Raising;
using Outbox.Rounds;
using Outbox.Storage;
using Outbox.Telemetry;

namespace Outbox.Execution;

/// <summary>Runs each request through middleware to its handler, in a scope of its own. It never throws.</summary>
internal sealed class HandlerRunner(OutboxInstance outbox, int worker, Func<TimeSpan, Task<bool>> sawOutage, Action<Progress> reportProgress)
{
    private readonly ErrorPolicy _policy = new(outbox.Logger);
    private readonly HandlerScopes _scopes = new(outbox.Services.GetRequiredService<IServiceScopeFactory>(), outbox.Logger);
    private readonly OutageJudge _outages = new(outbox.Store.Errors, outbox.ConnectionFailures, sawOutage);
    private readonly HandlerTransaction _transaction = new(outbox, worker);

    public async ValueTask<Result[]> RunAsync(Run run)
    {
        var work = run.Work;
        IDisposable? turn;
        try
        {
            turn = work.Handler.Options.Transactional ? await outbox.Store.Requests.WaitForTransactionAsync(run.Token) : null;
        }
        catch (OperationCanceledException)
        {
            return Array.ConvertAll(work.Requests, held => held.Ended(OutcomeKind.Released));
        }

        using (turn)
        {
            run.Turn = turn;
            run.StartTimeout();
            if (!work.Handler.IsBatch)
            {
                return [await RunAsync(run, work.First, null)];
            }

            var batch = new BatchCall(run, _scopes, _transaction);
            var results = Array.ConvertAll(work.Requests, held => batch.Expect(seat => RunAsync(run, held, seat).AsTask()));
            await batch.RunAsync();
            return await Task.WhenAll(results);
        }
    }

    public Result[] Abandon(Run run)
    {
        outbox.Logger.HandlerAbandoned(run.Work.Handler.Name, run.Work.First.Request.Id);
        if (run.Work.Handler.Options.Transactional)
        {
            _ = _transaction.AbortAsync(run);
        }

        return Array.ConvertAll(run.Work.Requests, held => run.Interrupted ? held.Ended(OutcomeKind.Released) : run.WaitsForConnection ? ErrorPolicy.Outage(held) : _policy.TimedOut(held, null));
    }

    private async ValueTask<Result> RunAsync(Run run, HeldRequest held, BatchCall.Seat? seat)
    {
        var started = Uptime.Now;
        using var activity = Tracing.StartRun(held.Request, held.Route.Handler.Name);
        using var logScope = outbox.Logger.BeginScope(new RequestLogScope(held));
        var result = await AttemptAsync(run, held, seat);
        activity?.Ended(result.Outcome);
        outbox.Metrics.Ran(result.Outcome, held.Route.Handler.Name, Uptime.Now - started);
        return result;
    }

    private async ValueTask<Result> AttemptAsync(Run run, HeldRequest held, BatchCall.Seat? seat)
    {
        if (ErrorPolicy.JudgeCrashes(held) is { } crashed)
        {
            return crashed;
        }

        var (handler, stored) = (held.Route.Handler, held.Request.Event);
        object @event;
        try
        {
            @event = handler.Event.IsPattern ? new RawEvent(stored.Name, stored.Data) : outbox.Settings.Serializer.Deserialize(stored.Data, handler.Event.Type);
        }
        catch (Exception error)
        {
            return ErrorPolicy.Unreadable(held, error);
        }

        if (stored.CorrelationId is { } correlationId)
        {
            EventFactory.InheritedCorrelationId.Value = correlationId;
        }

        HandlerContext? context = null;
        try
        {
            await using var scope = _scopes.Create(held);
            context = new HandlerContext(held.Request, handler.Name, @event, scope.Services, reportProgress) { HandlerUid = held.Route.HandlerUid };
            if (handler.Predicate?.Invoke(context) == false)
            {
                return held.Ended(OutcomeKind.Succeeded);
            }

            await InvokeAsync(run, context, seat, 0);
            return held.Ended(context.Committed ? OutcomeKind.Committed : OutcomeKind.Succeeded, Verdict.Working);
        }
        catch (Exception error) when (context is { Committed: true })
        {
            outbox.Logger.FailedAfterSuccess(error, handler.Name, held.Request.Id);
            return held.Ended(OutcomeKind.Committed, Verdict.Working);
        }
        catch (Exception error)
        {
            return await JudgeAsync(run, held, error);
        }
    }

    private async ValueTask<Result> JudgeAsync(Run run, HeldRequest held, Exception error)
    {
        // A cancelled handler fails in whatever way its libraries choose, so the exception's type says nothing.
        if (run.Interrupted || error is LeaseLostException)
        {
            return held.Ended(OutcomeKind.Released);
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
            // The run is over, and must neither time out nor keep other writers waiting while the heartbeat is consulted.
            run.Dispose();
        }

        return error is not UnavailableException && await _outages.WasOutageAsync(error, run.StartedAt)
            ? ErrorPolicy.Outage(held)
            : _policy.Judge(held, error);
    }

    private Task InvokeAsync(Run run, HandlerContext context, BatchCall.Seat? seat, int depth)
    {
        var handler = run.Work.Handler;
        var (global, own) = (outbox.Settings.Middleware, handler.Options.Middleware);
        return depth < global.Count + own.Count ? Wrap(depth < global.Count ? global[depth] : own[depth - global.Count], run, context, seat, depth)
            : seat is not null ? seat.TakeAsync(context)
            : handler.Options.Transactional ? InvokeInTransactionAsync(run, context)
            : handler.InvokeAsync!(context, run.Token);
    }

    private Task Wrap(Middleware middleware, Run run, HandlerContext context, BatchCall.Seat? seat, int depth) =>
        middleware.InvokeAsync(context, () => InvokeAsync(run, context, seat, depth + 1), run.Token);

    private Task InvokeInTransactionAsync(Run run, HandlerContext context) =>
        _transaction.RunAsync(run, context.Services, [context], () => run.Work.Handler.InvokeAsync!(context, run.Token));
}
