using System.Data.Common;
using Outbox.Common;
using Outbox.Events;
using Outbox.Handlers;

namespace Outbox;

/// <summary>What a handler and its middleware know about one run of one request.</summary>
public sealed class HandlerContext
{
    private IReadOnlyDictionary<string, string>? _headers;

    internal HandlerContext(
        long requestId,
        int attempt,
        StoredEvent stored,
        object @event,
        string handlerName,
        IServiceProvider services
    )
    {
        RequestId = requestId;
        Attempt = attempt;
        Stored = stored;
        Event = @event;
        HandlerName = handlerName;
        Services = services;
    }

    /// <summary>
    /// The request's id in the views and the tools. It is unique only within this outbox, and a restore or a failover
    /// can give it out again. Pass <see cref="IdempotencyKey"/> to other systems instead.
    /// </summary>
    public long RequestId { get; }

    /// <summary>
    /// A UUID by which another system can recognise a repeated call. It is the same in every attempt and replay of this
    /// event by this handler, also after a declared rename, and differs for every other event, handler and outbox. It
    /// has nothing to do with <see cref="RaiseOptions.IdempotencyKey"/>.
    /// </summary>
    public string IdempotencyKey => IdempotencyKeys.For(EventId, HandlerUid);

    /// <summary>The id that <c>Raise</c> returned.</summary>
    public Guid EventId => Stored.Id;

    /// <summary>The name under which the event is stored.</summary>
    public string EventName => Stored.Name;

    /// <summary>The event, as the handler gets it.</summary>
    public object Event { get; }

    /// <summary>The handler's name.</summary>
    public string HandlerName { get; }

    /// <summary>
    /// One more than the errors spent so far. A run that was interrupted without an error repeats its number.
    /// </summary>
    public int Attempt { get; }

    /// <summary>When the event was saved, by the database's clock.</summary>
    public DateTimeOffset RaisedAt => Stored.RaisedAt;

    /// <summary>The event's ordering key, if it has one.</summary>
    public string? Key => Stored.Key;

    /// <summary>The short type name of the entity that raised the event, if one did.</summary>
    public string? EntityName => Stored.EntityName;

    /// <summary>That entity's primary key. The parts of a composite key are joined by commas.</summary>
    public string? EntityId => Stored.EntityId;

    /// <summary>The event's correlation id, if it has one.</summary>
    public string? CorrelationId => Stored.CorrelationId;

    /// <summary>
    /// The event's <see cref="RaiseOptions.Tenant"/>. If it has none and each tenant has its own database, this is that
    /// database's tenant.
    /// </summary>
    public string? Tenant { get; internal init; }

    /// <summary>
    /// The event's headers, with <c>traceparent</c> and <c>tracestate</c> if it was raised inside a trace.
    /// </summary>
    public IReadOnlyDictionary<string, string> Headers => _headers ??= EventHeaders.Read(Stored.Headers);

    /// <summary>This run's own dependency injection scope.</summary>
    public IServiceProvider Services { get; }

    internal StoredEvent Stored { get; }

    /// <summary>The token under which the request is leased.</summary>
    internal long Lease { get; init; }

    /// <summary>The tenant whose database the event is in, if each has one.</summary>
    internal string? DatabaseTenant { get; init; }

    /// <summary>The worker that holds the request.</summary>
    internal int Worker { get; init; }

    /// <summary>Statements that a transactional handler leaves to be sent with its completion.</summary>
    internal IReadOnlyList<DbBatchCommand>? LastWrites { get; set; }

    internal Action<Progress>? ProgressListener { get; init; }

    internal Guid HandlerUid { get; init; }

    /// <summary>The error that a batch handler gave this item.</summary>
    internal Exception? Failure { get; set; }

    /// <summary>Set once a transactional handler has given its request back, whatever middleware does.</summary>
    internal PostponedException? Postponement { get; set; }

    /// <summary>Whether a transactional handler has committed, completion included.</summary>
    internal bool Committed { get; set; }

    /// <summary>
    /// Shows how far the handler is in <c>outbox.requests</c>. It returns at once and may be called often:
    /// the latest report is written about twice a second, outside any transaction of the handler's.
    /// </summary>
    /// <param name="fraction">From 0 to 1.</param>
    /// <param name="message">What the handler is doing. It is cut at 512 characters.</param>
    public void ReportProgress(double fraction, string? message = null)
    {
        ArgumentOutOfRangeException.ThrowIfLessThan(fraction, 0);
        ArgumentOutOfRangeException.ThrowIfGreaterThan(fraction, 1);
        var storable = message is null ? null : InputLimits.Fit(message, InputLimits.NameLength);
        ProgressListener?.Invoke(new Progress(RequestId, Lease, fraction, storable));
    }
}
