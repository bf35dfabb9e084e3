using Microsoft.Extensions.DependencyInjection;

namespace Outbox.Handlers;

/// <summary>A middleware as registered. <paramref name="Class"/> is null for a delegate.</summary>
internal sealed record Middleware(
    Func<HandlerContext, Func<Task>, CancellationToken, Task> InvokeAsync,
    Type? Class = null
)
{
    public static Middleware Of<T>()
        where T : class, IHandlerMiddleware =>
        new(
            (context, next, cancellationToken) =>
                context.Services.GetRequiredService<T>().InvokeAsync(context, next, cancellationToken),
            typeof(T)
        );
}
