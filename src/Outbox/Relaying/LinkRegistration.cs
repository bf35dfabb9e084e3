using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Diagnostics.HealthChecks;
using Microsoft.Extensions.Hosting;

namespace Outbox.Relaying;

/// <summary>The relays and inboxes that the application declared for one outbox. The broker packages add theirs here.</summary>
internal sealed class LinkRegistration
{
    private static readonly CircuitBreaker Breaker = new() { Failures = 1, OpenFor = TimeSpan.FromSeconds(1) };

    private readonly List<Func<OutboxInstance, Link>> _links = [];
    private bool _hasInbox;

    public static EventBuilder<TEvent> AddRelay<TEvent, TOptions>(
        EventBuilder<TEvent> events, string name, Func<HandlerOptions, TOptions> create, Action<TOptions>? configure, Func<TOptions, IRelayTransport> transport)
        where TEvent : notnull
        where TOptions : RelayOptions
    {
        var (links, key) = (Of(events.Owner)._links, events.Owner.Registration.ContextType);
        var index = -1;

        // A colon would keep the name from being a configuration key.
        return events.HandleBatch(
            name.Replace(':', '-'),
            (batch, token) => ((Relay)batch.Services.GetRequiredKeyedService<Links>(key)[index]).HandleAsync(batch.Select(item => item.Context), token),
            handler =>
            {
                (handler.BatchSize, handler.BatchWait, handler.MaxConcurrency, handler.CircuitBreaker) = (256, TimeSpan.Zero, 4, Breaker);
                var options = create(handler);
                configure?.Invoke(options);

                // The breaker does the waiting in an outage, so a relay without one would spin.
                handler.CircuitBreaker ??= Breaker;
                index = links.Count;
                links.Add(outbox => new Relay(outbox, events.Event, options, transport(options)));
            });
    }

    public static OutboxBuilder AddInbox<TOptions>(OutboxBuilder outbox, string name, TOptions options, Action<TOptions>? configure, Func<TOptions, IInboxTransport> transport)
        where TOptions : InboxOptions
    {
        configure?.Invoke(options);
        var registration = Of(outbox);
        registration._links.Add(instance => new Inbox(instance, name, options, transport(options)));
        if (!registration._hasInbox)
        {
            registration._hasInbox = true;
            UnreadableMessage.Subscribe(outbox);
        }

        return outbox;
    }

    private static LinkRegistration Of(OutboxBuilder outbox)
    {
        var (services, key) = (outbox.Services, outbox.Registration.ContextType);
        var all = services.Where(service => service.ServiceType == typeof(LinkRegistration)).ToList();
        if (all.Find(service => key.Equals(service.ServiceKey))?.KeyedImplementationInstance is LinkRegistration existing)
        {
            return existing;
        }

        var registration = new LinkRegistration();
        services.AddKeyedSingleton<LinkRegistration>(key, registration);
        services.AddKeyedSingleton(key, (provider, _) => registration.Build(provider.GetRequiredKeyedService<OutboxInstance>(key)));
        services.AddSingleton<IHostedService>(provider => provider.GetRequiredKeyedService<Links>(key));
        services.Configure<HealthCheckServiceOptions>(health => health.Registrations.Add(new HealthCheckRegistration(
            all.Count == 0 ? "outbox-brokers" : $"outbox-brokers-{key.Name}", provider => provider.GetRequiredKeyedService<Links>(key), failureStatus: null, tags: ["outbox"])));
        return registration;
    }

    private Links Build(OutboxInstance outbox) => new(outbox, [.. _links.Select(create => create(outbox))]);
}
