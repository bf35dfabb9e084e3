using Microsoft.Extensions.DependencyInjection;
using Outbox.Configuration;
using Outbox.Raising;
using Outbox.Scheduling;
using Outbox.Storage;
using Outbox.Telemetry;

namespace Outbox.Execution;

/// <summary>Runs one request through middleware and its handler, in a scope of its own. It never throws.</summary>
internal sealed class HandlerRunner(OutboxInstance outbox, int worker, Lease lease, ErrorPolicy policy)
{
    private readonly IServiceScopeFactory _scopes = outbox.Services.GetRequiredService<IServiceScopeFactory>();
    private readonly HandlerTransaction _transaction = new(outbox, worker);

    public async ValueTask<Result> RunAsync(Run run)
    {
        var held = run.Held;
        if (ErrorPolicy.JudgeCrashes(held) is { } crashed)
        {
            return crashed;
        }

        object @event;
        try
        {
            @event = outbox.Settings.Serializer.Deserialize(held.Request.Event.Data, held.Route.Handler.Event.Type);
        }
        catch (Exception error)
        {
            return ErrorPolicy.Unreadable(held, error);
        }

        try
        {
            await InvokeInScopeAsync(run, @event);
            return held.Ended(run.Committed ? OutcomeKind.Committed : OutcomeKind.Succeeded);
        }
        catch (Exception error)
        {
            return await JudgeAsync(run, error);
        }
    }

    public Result Abandon(Run run)
    {
        outbox.Logger.HandlerAbandoned(run.Held.Route.Handler.Name, run.Held.Request.Id);
        if (run.Held.Options.Transactional)
        {
            _ = _transaction.AbortAsync(run);
        }

        return run.Interrupted ? run.Held.Ended(OutcomeKind.Released) : policy.TimedOut(run.Held, null);
    }

    private async ValueTask<Result> JudgeAsync(Run run, Exception error)
    {
        var held = run.Held;
        if (run.Committed)
        {
            outbox.Logger.FailedAfterSuccess(error, held.Route.Handler.Name, held.Request.Id);
            return held.Ended(OutcomeKind.Committed);
        }

        // A cancelled handler fails in whatever way its libraries choose, so the exception's type says nothing.
        if (run.Interrupted || error is LeaseLostException)
        {
            return held.Ended(OutcomeKind.Released);
        }

        if (run.TimedOut)
        {
            return policy.TimedOut(held, error);
        }

        // The run is over, and must not time out while the heartbeat is consulted.
        run.Dispose();
        return DatabaseErrors.MayBeOutage(error) && await lease.SawOutageAsync(run.StartedAt)
            ? ErrorPolicy.Outage(held)
            : policy.Judge(held, error);
    }

    private async Task InvokeInScopeAsync(Run run, object @event)
    {
        var held = run.Held;
        using var turn = held.Options.Transactional ? await outbox.Store.Requests.WaitForTransactionAsync(run.Token) : null;
        run.StartTimeout();
        if (held.Request.Event.CorrelationId is { } correlationId)
        {
            EventFactory.InheritedCorrelationId.Value = correlationId;
        }

        var scope = _scopes.CreateAsyncScope();
        try
        {
            await InvokeAsync(run, new HandlerContext(held.Request, held.Route.Handler.Name, @event, scope.ServiceProvider), 0);
        }
        finally
        {
            try
            {
                await scope.DisposeAsync();
            }
            catch (Exception error)
            {
                outbox.Logger.ScopeDisposalFailed(error, held.Route.Handler.Name, held.Request.Id);
            }
        }
    }

    private Task InvokeAsync(Run run, HandlerContext context, int depth)
    {
        var (global, own) = (outbox.Settings.Middleware, run.Held.Options.Middleware);
        if (depth < global.Count + own.Count)
        {
            return Wrap(depth < global.Count ? global[depth] : own[depth - global.Count], run, context, depth);
        }

        return run.Held.Options.Transactional ? _transaction.RunAsync(run, context) : run.Held.Route.Handler.InvokeAsync(context, run.Token);
    }

    private Task Wrap(Middleware middleware, Run run, HandlerContext context, int depth) =>
        middleware.InvokeAsync(context, () => InvokeAsync(run, context, depth + 1), run.Token);
}
