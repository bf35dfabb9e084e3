using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.DependencyInjection.Extensions;
using Outbox.Configuration;
using Outbox.Events;
using Outbox.Hosting;
using Outbox.Sagas;

namespace Outbox;

/// <summary>Adds sagas to an outbox.</summary>
public static class SagaOutboxBuilderExtensions
{
    /// <summary>
    /// Subscribes a saga to each event that it implements <see cref="IEventHandler{TEvent}"/> for. Go on with
    /// <see cref="SagaBuilder.StartedBy"/> and <see cref="SagaBuilder.On"/>, to say where each has the saga's id.
    /// </summary>
    /// <typeparam name="TSaga">Resolved for each step from the step's scope.</typeparam>
    /// <param name="outbox">The outbox.</param>
    /// <param name="configure">Changes its options as a handler. It is always transactional.</param>
    public static SagaBuilder Saga<TSaga>(this OutboxBuilder outbox, Action<HandlerOptions>? configure = null)
        where TSaga : Saga
    {
        ArgumentNullException.ThrowIfNull(outbox);
        var saga = new SagaDefinition(typeof(TSaga));
        var (services, registration) = (outbox.Services, outbox.Registration);
        services.TryAddScoped<CurrentStep>();
        services.AddKeyedSingleton(saga, (provider, _) =>
            new StepRunner(saga, provider.GetRequiredKeyedService<OutboxInstance>(registration.ContextType))
        );
        StepRunner RunnerOf(HandlerContext context) => context.Services.GetRequiredKeyedService<StepRunner>(saga);

        var options = HandlerAttribute.OptionsOf(typeof(TSaga));
        options.Transactional = true;
        configure?.Invoke(options);
        options.Use((context, next, _) => RunnerOf(context).ReportOnAsync(context, next));
        foreach (var handled in saga.Handled)
        {
            var @event = EventType.Of(handled.Event);
            registration.Events.Add(@event);
            outbox.Add(
                new HandlerDefinition(@event, options, typeof(TSaga))
                {
                    IsSaga = true,
                    Predicate = saga.Takes,
                    InvokeAsync = (context, token) => RunnerOf(context).RunAsync(handled, context, token),
                }
            );
        }

        registration.Checks.Add(handlers => new SagaRules(saga, handlers, services).Check());
        return new SagaBuilder(saga);
    }
}
