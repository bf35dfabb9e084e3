using Outbox.Events;
using Outbox.Handlers;
using Outbox.Payloads;

namespace Outbox.Configuration;

/// <summary>One outbox's options and config map, bound and validated.</summary>
internal sealed record Settings(
    OutboxOptions Options,
    IReadOnlyList<EventType> Events,
    IReadOnlyList<HandlerDefinition> Handlers,
    IReadOnlyList<Middleware> Middleware,
    IReadOnlyList<Retirement> Retirements,
    IReadOnlyList<ScheduleDefinition> Schedules,
    PayloadSerializer Serializer
);
