using System.Text.Json;
using Outbox.Events;
using Outbox.Handlers;
using Outbox.Payloads;
using Outbox.Storage;

namespace Outbox.Configuration;

/// <summary>What the application said about one outbox in code, before configuration and validation.</summary>
internal sealed class Registration(Type contextType)
{
    public Type ContextType { get; } = contextType;

    public string Section { get; set; } = "Outbox";

    /// <summary>Also takes the schema that configuration names, if it names one.</summary>
    public Func<IConnectionSource, string?, IStore>? CreateStore { get; set; }

    /// <summary>Null for an outbox with one database.</summary>
    public TenantSource? Tenants { get; set; }

    public Action<OutboxOptions>? ConfigureOptions { get; set; }

    public Action<JsonSerializerOptions>? ConfigureJson { get; set; }

    public Action<RaiseContext>? OnRaise { get; set; }

    /// <summary>Run at start-up. Each takes the finished config map, and gives the problems that it finds.</summary>
    public List<Func<IReadOnlyList<HandlerDefinition>, IEnumerable<string>>> Checks { get; } = [];

    public List<CodecRegistration> Codecs { get; } = [];

    public List<EventCollector> Collectors { get; } = [];

    public List<EventType> Events { get; } = [];

    /// <summary>Names that were given in the registration, and override an event's own.</summary>
    public Dictionary<Type, EventType> EventNames { get; } = [];

    /// <summary>Those that were subscribed by hand.</summary>
    public List<HandlerDefinition> Handlers { get; } = [];

    public List<AssemblyScan> Scans { get; } = [];

    public List<Middleware> Middleware { get; } = [];

    public List<Retirement> Retirements { get; } = [];

    public List<ScheduleDefinition> Schedules { get; } = [];

    public IEnumerable<HandlerDefinition> AllHandlers => Handlers.Concat(Scans.SelectMany(scan => scan.Handlers));

    public EventType EventOf(Type type) => EventNames.GetValueOrDefault(type) ?? EventType.Of(type);
}

internal sealed record ScheduleDefinition(string Name, object Event, ScheduleOptions Options);

internal sealed record TenantSource(
    Func<IServiceProvider, CancellationToken, Task<IEnumerable<string>>> ListAsync,
    Action<IServiceProvider, string> Enter
);

internal sealed record Retirement(string Handler, string? Event);
