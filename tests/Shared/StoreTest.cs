using Microsoft.EntityFrameworkCore;
using Microsoft.Extensions.Hosting;

namespace Outbox.TestSupport;

/// <summary>
/// Gives each test an empty database. A suite is an abstract class with one nested class for each store that it runs
/// on, so that both stores pass the same tests.
/// </summary>
public abstract class StoreTest(StoreKind kind) : IAsyncLifetime
{
    private readonly Stack<IAsyncDisposable> _owned = new();

    protected StoreKind Kind => kind;

    protected TestDatabase Db { get; private set; }

    public virtual async Task InitializeAsync() => Db = Own(await CreateDatabaseAsync());

    public virtual async Task DisposeAsync()
    {
        while (_owned.TryPop(out var owned))
        {
            await owned.DisposeAsync();
        }
    }

    protected virtual Task<TestDatabase> CreateDatabaseAsync() => TestDatabase.CreateAsync(kind);

    /// <summary>Disposes it at the end of the test, before anything owned earlier.</summary>
    protected T Own<T>(T owned)
        where T : IAsyncDisposable
    {
        _owned.Push(owned);
        return owned;
    }

    protected TestApp Build(
        Action<OutboxBuilder> outbox = null,
        Action<HostApplicationBuilder> host = null,
        Action<DbContextOptionsBuilder> context = null
    ) => Own(new TestApp(Db, outbox, host, context));

    protected Task<TestApp> StartAsync(
        Action<OutboxBuilder> outbox = null,
        Action<HostApplicationBuilder> host = null,
        Action<DbContextOptionsBuilder> context = null
    ) => Build(outbox, host, context).StartAsync();

    /// <summary>Starts an app that only raises, so that events stay as they were stored.</summary>
    protected Task<TestApp> StartProducerAsync(
        Action<OutboxBuilder> outbox = null,
        Action<DbContextOptionsBuilder> context = null
    ) =>
        StartAsync(
            own =>
            {
                own.Configure(options => options.Scheduler = SchedulerKind.None);
                outbox?.Invoke(own);
            },
            context: context
        );
}
