using Outbox.Storage;

namespace Outbox.Sagas;

/// <summary>What the application said about one saga class.</summary>
internal sealed class SagaDefinition(Type sagaClass)
{
    public Type Class => sagaClass;

    /// <summary>One for each <see cref="IEventHandler{TEvent}"/> that the class implements.</summary>
    public List<HandledEvent> Handled { get; } =
    [
        .. sagaClass
            .GetInterfaces()
            .Where(closed => closed.IsGenericType && closed.GetGenericTypeDefinition() == typeof(IEventHandler<>))
            .Select(closed => HandledEvent.Of(closed.GenericTypeArguments[0])),
    ];

    public List<Correlation> Correlations { get; } = [];

    public List<Type> DeclaredTimeouts { get; } = [];

    /// <summary>The mark is in the entity's name, which an application cannot copy to an event of its own.</summary>
    public static bool IsTimeout(HandlerContext context) =>
        context.EntityName?.StartsWith(ISagaStore.Prefix, StringComparison.Ordinal) == true;

    /// <summary>
    /// In a tenant's own database, that tenant counts as none. Its events may or may not name it, and it can be renamed.
    /// </summary>
    public static string? TenantOf(HandlerContext context) =>
        context.Tenant == context.DatabaseTenant ? null : context.Tenant;

    /// <summary>As with overloads, the one for the most specific type counts.</summary>
    public Correlation? CorrelationOf(Type eventType)
    {
        Correlation? best = null;
        foreach (var correlation in Correlations.Where(correlation => eventType.IsAssignableTo(correlation.Event)))
        {
            best = best is null || correlation.Event.IsAssignableTo(best.Event) ? correlation : best;
        }

        return best;
    }

    /// <summary>False if the event's <c>when</c> leaves it out.</summary>
    public bool Takes(HandlerContext context) =>
        IsTimeout(context) || CorrelationOf(context.Event.GetType())?.When(context.Event) != false;
}

/// <summary>How one type of event finds its saga.</summary>
internal sealed record Correlation(Type Event, bool Starts, Func<object, object?> IdOf, Func<object, bool> When);
