using System.Collections.Concurrent;
using Microsoft.Extensions.DependencyInjection;

namespace Outbox.Tests.Execution;

public sealed class MiddlewareTests() : StoreTest(StoreKind.Sqlite)
{
    [Fact]
    public async Task Middleware_fills_each_runs_own_scope_before_the_handler_is_built()
    {
        var seen = new ConcurrentQueue<string>();
        var app = await StartAsync(
            outbox => outbox.Use<TenantFromHeader>().On<OrderPlaced>().Handle<TenantHandler>(),
            host => host.Services.AddScoped<Tenant>().AddSingleton(seen)
        );

        await app.PlaceAsync(3, e => new RaiseOptions
        {
            Headers = new Dictionary<string, string> { ["tenant"] = $"t{e.Number}" },
        });
        await Db.WaitUntilIdleAsync();

        Assert.Equal(["1 for t1", "2 for t2", "3 for t3", "disposed t1", "disposed t2", "disposed t3"], seen.Order());
    }

    [Fact]
    public async Task Global_middleware_wraps_the_handlers_own_in_the_order_added()
    {
        var steps = new ConcurrentQueue<string>();
        Func<HandlerContext, Func<Task>, CancellationToken, Task> Step(string name) =>
            async (_, next, _) =>
            {
                steps.Enqueue($"{name} in");
                await next();
                steps.Enqueue($"{name} out");
            };
        var app = await StartAsync(outbox =>
        {
            outbox.On<OrderPlaced>().Do("h", (_, _) => steps.Enqueue("handler"), h => h.Use(Step("own")));
            outbox.Use(Step("first")).Use(Step("second"));
        });

        await app.PlaceAsync(1);
        await Db.WaitUntilIdleAsync();

        Assert.Equal(["first in", "second in", "own in", "handler", "own out", "second out", "first out"], steps);
    }

    [Fact]
    public async Task Middleware_can_skip_the_handler_or_fail_the_request()
    {
        var handled = new ConcurrentQueue<int>();
        var app = await StartAsync(outbox =>
            outbox
                .On<OrderPlaced>()
                .Do(
                    "h",
                    (e, _) => handled.Enqueue(e.Number),
                    h =>
                        h.Use(
                            (context, next, _) =>
                                ((OrderPlaced)context.Event).Number switch
                                {
                                    1 => Task.CompletedTask,
                                    2 => throw new PermanentException("refused"),
                                    _ => next(),
                                }
                        )
                )
        );

        await app.PlaceAsync(3);
        await Db.WaitUntilIdleAsync();

        Assert.Equal([3], handled);
        Assert.Equal(
            ["succeeded", "dead", "succeeded"],
            await Db.LinesAsync("select state from outbox.requests order by id")
        );
    }

    private sealed class Tenant(ConcurrentQueue<string> seen) : IDisposable
    {
        public string Name { get; set; }

        public void Dispose() => seen.Enqueue($"disposed {Name}");
    }

    private sealed class TenantFromHeader(Tenant tenant) : IHandlerMiddleware
    {
        public Task InvokeAsync(HandlerContext context, Func<Task> next, CancellationToken cancellationToken)
        {
            tenant.Name = context.Headers["tenant"];
            return next();
        }
    }

    private sealed class TenantHandler(Tenant tenant, ConcurrentQueue<string> seen) : IEventHandler<OrderPlaced>
    {
        private readonly string _tenant = tenant.Name;

        public Task HandleAsync(OrderPlaced @event, HandlerContext context, CancellationToken cancellationToken)
        {
            seen.Enqueue($"{@event.Number} for {_tenant}");
            return Task.CompletedTask;
        }
    }
}
