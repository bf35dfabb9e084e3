using System.Collections.Concurrent;
using System.Diagnostics;
using Outbox.Configuration;
using Outbox.Storage;
using Outbox.Telemetry;

namespace Outbox.Raising;

/// <summary>Names, checks and serializes an event.</summary>
internal sealed class EventFactory(Settings settings, TimeProvider time)
{
    private static readonly RaiseOptions NoOptions = new();

    private readonly ConcurrentDictionary<Type, string> _names = new();
    private readonly ConcurrentDictionary<string, Type> _owners = new(
        settings.Events.SelectMany(@event => @event.AllNames, (@event, name) => KeyValuePair.Create(name, @event.Type)));

    /// <summary>The correlation id of the event whose handler is running, which the events it raises inherit.</summary>
    public static AsyncLocal<string?> InheritedCorrelationId { get; } = new();

    public RaisedEvent Create(object @event, RaiseOptions? options)
    {
        var name = _names.TryGetValue(@event.GetType(), out var known) ? known : _names[@event.GetType()] = NameOf(@event.GetType());
        using var activity = Tracing.StartRaise(name);
        var raised = Create(name, settings.Serializer.Serialize(@event, name, settings.Options.MaxPayloadBytes), options ?? NoOptions);
        activity?.Describe(raised.Id, raised.CorrelationId, raised.Data.Length);
        return raised;
    }

    private RaisedEvent Create(string name, byte[] data, RaiseOptions options)
    {
        if (options is { Delay: not null, At: not null })
        {
            throw new ArgumentException("Both Delay and At are set. Give one of them.");
        }

        if (options.Delay < TimeSpan.Zero || options.Delay > Backoff.Longest)
        {
            throw new ArgumentException($"Delay is {options.Delay}. Give one between zero and 100 years.");
        }

        return new RaisedEvent(Guid.CreateVersion7(time.GetUtcNow()), name, data)
        {
            Headers = EventHeaders.Write(options.Headers, Activity.Current),
            Key = Limits.CheckText(options.Key, nameof(options.Key)),
            CorrelationId = Limits.CheckText(options.CorrelationId, nameof(options.CorrelationId)) ?? InheritedCorrelationId.Value,
            Priority = options.Priority,
            Delay = options.Delay,
            At = options.At?.ToUniversalTime(),
            IdempotencyKey = Limits.CheckText(options.IdempotencyKey, nameof(options.IdempotencyKey)),
            IdempotencyWindow = options.IdempotencyKey is null ? null : settings.Options.IdempotencyWindow,
        };
    }

    private string NameOf(Type type)
    {
        var name = EventType.Of(type).Name;
        if (!Names.IsValid(name))
        {
            throw new ArgumentException($"The event name of {type.FullName} is invalid. {Names.Rule}");
        }

        if (type.IsArray || type.Name.StartsWith('<') || type.Namespace?.Split('.')[0] == nameof(System))
        {
            throw new ArgumentException($"{name} cannot be an event, because its name says nothing about what happened. Raise one instance of your own class or record.");
        }

        var owner = _owners.GetOrAdd(name, type);
        return owner == type ? name : throw new OutboxException(ConfigMapRules.EventCollision(name, [owner, type]));
    }
}
