using System.Reflection;
using MediatR;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.DependencyInjection.Extensions;
using Outbox.Configuration;
using Outbox.Hosting;
using Outbox.Notifications;
using Outbox.Raising;

namespace Outbox;

/// <summary>Runs MediatR's notification handlers from the outbox.</summary>
public static class MediatROutboxBuilderExtensions
{
    private static readonly HandlerInterface[] Interfaces =
    [
        new(typeof(INotificationHandler<>), typeof(NotificationBinder<>)),
    ];

    /// <summary>
    /// Makes each <see cref="INotificationHandler{TNotification}"/> of an assembly a handler of the outbox, with its own
    /// retries. MediatR no longer runs it: publishing its notification stores that in the outbox, unless it is there
    /// already. Call <c>AddMediatR</c> first. Abstract and generic classes are left out.
    /// </summary>
    /// <param name="outbox">The outbox.</param>
    /// <param name="assembly">Where to look.</param>
    /// <param name="filter">Takes each handler class, and returns false for those that MediatR should go on running.</param>
    /// <param name="configure">Takes each handler class, and changes its options.</param>
    public static OutboxBuilder NotificationHandlersFrom(
        this OutboxBuilder outbox,
        Assembly assembly,
        Func<Type, bool>? filter = null,
        Action<Type, HandlerOptions>? configure = null
    )
    {
        ArgumentNullException.ThrowIfNull(outbox);
        ArgumentNullException.ThrowIfNull(assembly);
        var scan = new AssemblyScan(assembly, Interfaces, filter, configure);
        for (var i = 0; i < scan.Handlers.Count; i++)
        {
            scan.Handlers[i] = LeftOverChanges.SaveAfter(scan.Handlers[i], outbox.Registration.ContextType);
        }

        outbox.Add(scan);

        var moved = new MovedHandlers(outbox.Registration.ContextType, scan.Handlers);
        var services = outbox.Services;
        moved.RemoveFrom(services);
        outbox.Registration.Checks.Add(_ => moved.FindStillIn(services));
        services.AddSingleton(moved);
        services.TryAddSingleton<KnownInstances>();
        services.TryAddScoped<PublishedEvents>();
        if (!services.Any(service => service.ImplementationType == typeof(PublishToOutbox<>)))
        {
            // First, so that it can stop a handler that would run twice.
            services.Insert(0, ServiceDescriptor.Transient(typeof(INotificationHandler<>), typeof(PublishToOutbox<>)));
        }

        return outbox;
    }
}
