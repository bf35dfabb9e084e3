namespace Outbox.Configuration;

internal delegate Task HandlerInvoker(HandlerContext context, CancellationToken cancellationToken);

/// <summary>One entry of the config map: a handler subscribed to an event. <paramref name="Class"/> is null for a delegate.</summary>
internal sealed record HandlerDefinition(EventType Event, HandlerOptions Options, Type? Class, HandlerInvoker InvokeAsync)
{
    public string Name => Options.Name;
}
