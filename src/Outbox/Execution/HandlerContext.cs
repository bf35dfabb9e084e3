using Outbox.Raising;
using Outbox.Storage;

namespace Outbox;

/// <summary>What a handler and its middleware know about one run of one request.</summary>
public sealed class HandlerContext
{
    private readonly ClaimedRequest _request;
    private IReadOnlyDictionary<string, string>? _headers;

    internal HandlerContext(ClaimedRequest request, string handlerName, object @event, IServiceProvider services)
    {
        _request = request;
        HandlerName = handlerName;
        Event = @event;
        Services = services;
    }

    /// <summary>The request's id. It is the same in every attempt, so it can serve as an idempotency key in other systems.</summary>
    public long RequestId => _request.Id;

    /// <summary>The id that <c>Raise</c> returned.</summary>
    public Guid EventId => _request.Event.Id;

    /// <summary>The name under which the event is stored.</summary>
    public string EventName => _request.Event.Name;

    /// <summary>The event, as the handler gets it.</summary>
    public object Event { get; }

    /// <summary>The handler's name.</summary>
    public string HandlerName { get; }

    /// <summary>One more than the errors spent so far. A run that was interrupted without an error repeats its number.</summary>
    public int Attempt => _request.Errors + 1;

    /// <summary>When the event was saved, by the database's clock.</summary>
    public DateTimeOffset RaisedAt => _request.Event.RaisedAt;

    /// <summary>The event's ordering key, if it has one.</summary>
    public string? Key => _request.Event.Key;

    /// <summary>The short type name of the entity that raised the event, if one did.</summary>
    public string? EntityName => _request.Event.EntityName;

    /// <summary>That entity's primary key. The parts of a composite key are joined by commas.</summary>
    public string? EntityId => _request.Event.EntityId;

    /// <summary>The event's correlation id, if it has one.</summary>
    public string? CorrelationId => _request.Event.CorrelationId;

    /// <summary>The event's headers, with <c>traceparent</c> and <c>tracestate</c> if it was raised inside a trace.</summary>
    public IReadOnlyDictionary<string, string> Headers => _headers ??= EventHeaders.Read(_request.Event.Headers);

    /// <summary>This run's own dependency injection scope.</summary>
    public IServiceProvider Services { get; }
}
