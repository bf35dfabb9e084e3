namespace Outbox.TestSupport;

/// <summary>Shorthand for subscribing handlers that do not wait.</summary>
public static class Handlers
{
    public static EventBuilder<TEvent> Do<TEvent>(
        this EventBuilder<TEvent> builder,
        string name,
        Action<TEvent, HandlerContext> handle = null,
        Action<HandlerOptions> configure = null
    ) =>
        builder.Handle(
            name,
            (@event, context, _) =>
            {
                handle?.Invoke(@event, context);
                return Task.CompletedTask;
            },
            configure
        );

    public static void RetryAtOnce(this HandlerOptions options, int maxErrors = 5) =>
        (options.Backoff, options.MaxErrors) = (Backoff.Fixed(TimeSpan.Zero), maxErrors);
}
