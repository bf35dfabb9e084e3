using System.Collections.Concurrent;
using Microsoft.EntityFrameworkCore;
using Microsoft.EntityFrameworkCore.Diagnostics;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;

namespace Outbox.TestSupport;

/// <summary>A host with a <see cref="ShopDb"/> and its outbox, as an application would set it up.</summary>
public sealed class TestApp : IAsyncDisposable, ILoggerProvider, ILogger
{
    private readonly ConcurrentBag<AsyncServiceScope> _scopes = [];
    private bool _started;

    public TestApp(
        TestDatabase database,
        Action<OutboxBuilder> outbox = null,
        Action<HostApplicationBuilder> host = null,
        Action<DbContextOptionsBuilder> context = null
    )
    {
        var builder = Microsoft.Extensions.Hosting.Host.CreateEmptyApplicationBuilder(null);
        builder.ConfigureContainer(
            new DefaultServiceProviderFactory(new ServiceProviderOptions { ValidateScopes = true })
        );
        builder.Logging.AddProvider(this).AddFilter("Microsoft", LogLevel.None);
        builder.Services.AddDbContext<ShopDb>(options =>
        {
            database
                .Use(options)
                .ConfigureWarnings(warnings => warnings.Ignore(CoreEventId.ManyServiceProvidersCreatedWarning));
            context?.Invoke(options);
        });
        builder.Services.AddOutbox<ShopDb>(own =>
        {
            database
                .Use(own)
                .Configure(options =>
                    (options.PollInterval, options.ShutdownGrace) = (TimeSpan.FromMilliseconds(100), TimeSpan.Zero)
                );
            outbox?.Invoke(own);
        });
        host?.Invoke(builder);
        Host = builder.Build();
    }

    public IHost Host { get; }

    public IServiceProvider Services => Host.Services;

    public IOutboxScheduler Scheduler => Services.GetRequiredService<IOutboxScheduler>();

    public IOutboxAdmin Admin => Services.GetRequiredService<IOutboxAdmin>();

    /// <summary>Every log line, as "level: message exception".</summary>
    public ConcurrentQueue<string> Logs { get; } = new();

    /// <summary>Creates the shop's tables if they are missing, and starts the host.</summary>
    public async Task<TestApp> StartAsync()
    {
        await NewContext().Database.EnsureCreatedAsync();
        return await StartHostAsync();
    }

    public async Task<TestApp> StartHostAsync()
    {
        await Host.StartAsync();
        _started = true;
        return this;
    }

    public Task StopAsync()
    {
        _started = false;
        return Host.StopAsync();
    }

    /// <summary>A context in a new scope, which is disposed with the app.</summary>
    public ShopDb NewContext()
    {
        var scope = Services.CreateAsyncScope();
        _scopes.Add(scope);
        return scope.ServiceProvider.GetRequiredService<ShopDb>();
    }

    public async Task<Guid> RaiseAsync(object @event, RaiseOptions options = null) =>
        (await RaiseAllAsync([@event], _ => options))[0];

    /// <summary>Raises the events in one save.</summary>
    public async Task<List<Guid>> RaiseAllAsync<TEvent>(
        IEnumerable<TEvent> events,
        Func<TEvent, RaiseOptions> options = null
    )
    {
        await using var scope = Services.CreateAsyncScope();
        var db = scope.ServiceProvider.GetRequiredService<ShopDb>();
        var ids = events.Select(@event => db.Raise(@event, options?.Invoke(@event))).ToList();
        await db.SaveChangesAsync();
        return ids;
    }

    /// <summary>Raises <see cref="OrderPlaced"/> for 1 to <paramref name="count"/>, in one save.</summary>
    public Task<List<Guid>> PlaceAsync(int count, Func<OrderPlaced, RaiseOptions> options = null) =>
        RaiseAllAsync(Enumerable.Range(1, count).Select(number => new OrderPlaced(number)), options);

    public async ValueTask DisposeAsync()
    {
        foreach (var scope in _scopes)
        {
            await scope.DisposeAsync();
        }

        if (_started)
        {
            await StopAsync();
        }

        await ((IAsyncDisposable)Host).DisposeAsync();
    }

    ILogger ILoggerProvider.CreateLogger(string categoryName) => this;

    IDisposable ILogger.BeginScope<TState>(TState state) => null;

    bool ILogger.IsEnabled(LogLevel logLevel) => true;

    void ILogger.Log<TState>(
        LogLevel logLevel,
        EventId eventId,
        TState state,
        Exception exception,
        Func<TState, Exception, string> formatter
    ) => Logs.Enqueue($"{logLevel}: {formatter(state, exception)} {exception}");

    void IDisposable.Dispose()
    {
        // As a logger provider it holds nothing.
    }
}
