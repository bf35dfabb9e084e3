using System.Diagnostics;
using System.Diagnostics.Metrics;
using Microsoft.EntityFrameworkCore;
using Microsoft.EntityFrameworkCore.Storage;
using Microsoft.Extensions.DependencyInjection;
using Outbox.Common;
using Outbox.Configuration;
using Outbox.Handlers;
using Outbox.Hosting;
using Outbox.Storage;
using Outbox.Telemetry;

namespace Outbox.Sagas;

/// <summary>Runs one saga's steps as a transactional handler: load the state, call the class, store the state.</summary>
internal sealed class StepRunner
{
    private static readonly TimeSpan TimeToNoteFailure = TimeSpan.FromMilliseconds(500);

    private readonly SagaDefinition _saga;
    private readonly OutboxInstance _outbox;
    private readonly HandlerOptions _options;
    private readonly StateSerializer _states;
    private readonly TimeoutPlanner _timeouts;
    private readonly Counter<long> _ignored;

    public StepRunner(SagaDefinition saga, OutboxInstance outbox)
    {
        List<HandlerDefinition> subscriptions = [.. outbox.Settings.Handlers.Where(each => each.Class == saga.Class)];
        _saga = saga;
        _outbox = outbox;
        _options = subscriptions[0].Options;
        _states = new StateSerializer(outbox.Settings);
        _timeouts = new TimeoutPlanner([.. subscriptions.Select(each => each.Event)], outbox.Events, outbox.Logger);
        _ignored = outbox
            .Services.GetRequiredService<IMeterFactory>()
            .Create(Tracing.Name)
            .CreateCounter<long>("outbox.sagas.ignored", "{event}", "Events that came too late for their saga.");
    }

    /// <summary>Runs inside the handler's transaction.</summary>
    public async Task RunAsync(HandledEvent handled, HandlerContext context, CancellationToken cancellationToken)
    {
        context.LastWrites = null;
        var step = Plan(context);
        Activity.Current?.SetTag("outbox.saga.id", step.SagaId);

        var db = DbOf(context);
        var transaction = db.Database.CurrentTransaction!.GetDbTransaction();
        var begun = await _outbox.Sagas.BeginStepAsync(transaction, step, cancellationToken);
        context.Services.GetRequiredService<CurrentStep>().Known = (step, begun);
        switch (begun.Verdict)
        {
            case StepVerdict.Postponed:
                throw new PostponedException($"The event waits for {Describe(step)}. This is no error.");
            case StepVerdict.Expired:
                throw new PermanentException(
                    $"{step.EventName} waited {step.StartWait} for {Describe(step)} to start. Replay it once that has "
                        + "started. Or the saga has finished, and retention has deleted it."
                );
            case StepVerdict.Ignored or StepVerdict.Refused:
                // The completion, which comes next, meets the same fence and explains a refusal.
                return;
        }

        var saga = (Saga)context.Services.GetRequiredService(_saga.Class);
        saga.BeginStep(
            step.SagaId,
            begun.Data is null ? null : _states.Read(begun.Data, saga.StateType, Describe(step))
        );
        await handled.HandleAsync(saga, context, cancellationToken);

        var data = _states.Write(saga.UntypedState, saga.StateType, begun.Data, Describe(step));
        var (canceled, added) = _timeouts.Plan(saga, context, db);
        var change = new SagaChange(data, Starts: begun.Data is null, saga.IsCompleted, canceled, added);
        if (db.Database.CurrentTransaction?.GetDbTransaction() == transaction)
        {
            // Otherwise the step has ended its transaction, which the outbox reports next.
            context.LastWrites = _outbox.Sagas.SaveStep(transaction, step, begun.HandlerId, change);
        }
    }

    /// <summary>Runs around the transaction, and tells operators how it ended.</summary>
    public async Task ReportOnAsync(HandlerContext context, Func<Task> runStep)
    {
        var current = context.Services.GetRequiredService<CurrentStep>();
        try
        {
            await runStep();
        }
        catch (Exception) when (current.Known is (var step, { Verdict: StepVerdict.Run or StepVerdict.Expired } begun))
        {
            await NoteFailureAsync(DbOf(context), step, begun.HandlerId);
            throw;
        }

        if (current.Known is (var ignored, { Verdict: StepVerdict.Ignored }))
        {
            Activity.Current?.SetTag("outbox.saga.ignored", true);
            _outbox.Logger.Ignored(ignored.EventName, _options.Name, ignored.RequestId);
            _ignored.Add(
                1,
                new("outbox.name", _outbox.ContextType.Name),
                new(Tracing.Destination, ignored.EventName),
                new(Tracing.Handler, _options.Name)
            );
        }
    }

    private DbContext DbOf(HandlerContext context) =>
        (DbContext)context.Services.GetRequiredService(_outbox.ContextType);

    private string Describe(PlannedStep step) =>
        $"the saga {_options.Name} '{step.SagaId}'{(step.Tenant.Length > 0 ? $" of the tenant '{step.Tenant}'" : "")}";

    private PlannedStep Plan(HandlerContext context)
    {
        var (kind, id) = SagaDefinition.IsTimeout(context) ? (StepKind.Timeout, context.EntityId) : Correlate(context);
        var tenant = SagaDefinition.TenantOf(context);
        try
        {
            return new PlannedStep(
                context.Worker,
                context.Lease,
                context.RequestId,
                context.EventId,
                context.EventName,
                kind,
                SagaIds.ToText(id, tenant),
                tenant ?? "",
                _options.SagaStartWait
            );
        }
        catch (ArgumentException error)
        {
            throw new PermanentException(
                $"{context.EventName} does not say which saga {_options.Name} it is for. {error.Message}"
            );
        }
    }

    private (StepKind Kind, object? Id) Correlate(HandlerContext context)
    {
        var type = context.Event.GetType();
        var correlation = _saga.CorrelationOf(type)
            ?? throw new PermanentException(
                $"{context.EventName} was raised as an event, and the saga {_options.Name} has no correlation for it. "
                    + $"Add .On<{Names.Of(type)}>(e => e.Id), or set it with Timeout in a step."
            );
        try
        {
            return (correlation.Starts ? StepKind.Start : StepKind.Reply, correlation.IdOf(context.Event));
        }
        catch (Exception error)
        {
            throw new PermanentException(
                $"The saga {_options.Name} could not get its id from {context.EventName}: {error.Message}",
                error
            );
        }
    }

    /// <summary>This only puts the request on the saga's page, so it may fail.</summary>
    private async Task NoteFailureAsync(DbContext db, PlannedStep step, int handlerId)
    {
        try
        {
            using var limit = new CancellationTokenSource(TimeToNoteFailure);
            await db.Database.OpenConnectionAsync(limit.Token);
            try
            {
                await _outbox.Sagas.NoteFailureAsync(db.Database.GetDbConnection(), step, handlerId, limit.Token);
            }
            finally
            {
                await db.Database.CloseConnectionAsync();
            }
        }
        catch (Exception error)
        {
            _outbox.Logger.FailureNotNoted(error, step.RequestId, _options.Name);
        }
    }
}
