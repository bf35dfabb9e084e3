using Microsoft.Extensions.DependencyInjection;
using Outbox.Common;
using Outbox.Configuration;

namespace Outbox.Sagas;

/// <summary>Finds at start-up what the types show to be wrong with a saga.</summary>
internal sealed class SagaRules(
    SagaDefinition saga,
    IReadOnlyList<HandlerDefinition> allHandlers,
    IServiceCollection services
)
{
    private readonly string _name = Names.Of(saga.Class);
    private readonly List<Type> _timeouts = [.. TimeoutCalls.In(saga.Class), .. saga.DeclaredTimeouts];

    private readonly List<HandlerDefinition> _subscriptions =
    [
        .. allHandlers.Where(handler => handler.IsSaga && handler.Class == saga.Class),
    ];

    public IEnumerable<string> Check() => [.. CheckClass(), .. CheckCorrelations(), .. CheckHandlers()];

    private IEnumerable<string> CheckClass()
    {
        if (_subscriptions.Exists(handler => !handler.Options.Transactional))
        {
            yield return $"The saga {_name} has Transactional set to false. A saga is always transactional.";
        }

        var registered = services.LastOrDefault(service =>
            !service.IsKeyedService && service.ServiceType == saga.Class
        );
        if (registered?.Lifetime == ServiceLifetime.Singleton)
        {
            yield return $"The saga {_name} is registered as a singleton, so all its steps would share one State. "
                + "Remove that registration.";
        }

        if (saga.Class.GetInterfaces().Any(IsBatchHandler))
        {
            yield return $"The saga {_name} implements IBatchHandler. A step takes one event, so use IEventHandler.";
        }
    }

    private IEnumerable<string> CheckCorrelations()
    {
        if (!saga.Correlations.Exists(correlation => correlation.Starts))
        {
            yield return $"Nothing starts the saga {_name}. Add .StartedBy<TEvent>(e => e.Id).";
        }

        foreach (var repeated in saga.Correlations.CountBy(correlation => correlation.Event).Where(n => n.Value > 1))
        {
            yield return $"The saga {_name} has two correlations for {Names.Of(repeated.Key)}. Keep one. "
                + "An event in StartedBy also reaches a saga that is open.";
        }

        var withoutId = _subscriptions
            .Select(handler => handler.Event.Type)
            .Where(@event => saga.CorrelationOf(@event) is null && !_timeouts.Exists(@event.IsAssignableTo));
        foreach (var @event in withoutId.Select(Names.Of))
        {
            yield return $"The saga {_name} handles {@event}, which has no correlation and is no timeout that it sets. "
                + $"Add .On<{@event}>(e => e.Id), or .OnTimeout<{@event}>() if an earlier version set it.";
        }
    }

    private IEnumerable<string> CheckHandlers() =>
        saga
            .Correlations.Select(correlation => correlation.Event)
            .Concat(_timeouts)
            .Where(type => !_subscriptions.Exists(handler => handler.Event.Type.IsAssignableTo(type)))
            .Where(type => type != typeof(object))
            .Select(Names.Of)
            .Select(@event => $"The saga {_name} would never get {@event}. Implement IEventHandler<{@event}> in it.");

    private static bool IsBatchHandler(Type type) =>
        type.IsGenericType && type.GetGenericTypeDefinition() == typeof(IBatchHandler<>);
}
