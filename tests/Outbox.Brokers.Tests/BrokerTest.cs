using System.Collections.Concurrent;
using System.Text;
using Microsoft.EntityFrameworkCore;
using Microsoft.EntityFrameworkCore.Diagnostics;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Diagnostics.HealthChecks;

namespace Outbox.Brokers.Tests;

/// <summary>
/// Two services with a database each: the shop on <see cref="StoreTest.Db"/> sends, and billing receives.
/// </summary>
public abstract class BrokerTest<TBroker>(TBroker broker) : StoreTest(StoreKind.PostgreSql), IClassFixture<TBroker>
    where TBroker : Broker
{
    private readonly List<TestApp> _apps = [];

    protected TBroker Broker => broker;

    protected TestDatabase Billing { get; set; }

    /// <summary>What billing's ordered handler got.</summary>
    protected ConcurrentQueue<(OrderPlaced Event, HandlerContext Context)> Handled { get; } = new();

    /// <summary>Registers the client of each service that starts from now on.</summary>
    protected Action<IServiceCollection> AddClient { get; set; } = broker.AddClient;

    protected List<int> Numbers => [.. Handled.Select(handled => handled.Event.Number)];

    public override async Task InitializeAsync()
    {
        await base.InitializeAsync();
        Billing = Own(await TestDatabase.CreateAsync(Kind));
    }

    protected static WireMessage Plain(string body, params (string Name, string Value)[] headers) =>
        new(headers.ToDictionary(header => header.Name, header => header.Value), Encoding.UTF8.GetBytes(body));

    protected static RaiseOptions Key(string key) => new() { Key = key };

    protected static async Task<HealthStatus> HealthAsync(TestApp app) => (await HealthEntryAsync(app)).Status;

    protected static async Task<HealthReportEntry> HealthEntryAsync(TestApp app)
    {
        var health = app.Services.GetRequiredService<HealthCheckService>();
        return (await health.CheckHealthAsync(check => check.Name == "outbox-brokers")).Entries.Single().Value;
    }

    protected WireMessage Binary(
        int number,
        string id = null,
        string source = "/foreign",
        params (string Name, string Value)[] attributes
    )
    {
        var message = Plain($$"""{"number":{{number}}}""");
        (string, string)[] usual =
        [
            ("specversion", "1.0"),
            ("type", nameof(OrderPlaced)),
            ("source", source),
            ("id", id ?? $"{number}"),
            ("partitionkey", "one"),
        ];
        foreach (var (name, value) in usual.Concat(attributes))
        {
            message.Headers[Broker.Prefix + name] = value;
        }

        return message;
    }

    protected Task PublishAsync(string channel, int from, int to) =>
        Broker.PublishAsync(channel, Enumerable.Range(from, to - from + 1).Select(number => Binary(number)));

    protected Task<TestApp> StartServiceAsync(
        TestDatabase database,
        Action<OutboxBuilder> outbox,
        IInterceptor interceptor = null
    )
    {
        var app = Own(
            new TestApp(
                database,
                outbox,
                host => AddClient(host.Services.AddHealthChecks().Services),
                context => context.AddInterceptors(interceptor is null ? [] : [interceptor])
            )
        );
        lock (_apps)
        {
            _apps.Add(app);
        }

        return app.StartHostAsync();
    }

    protected Task<TestApp> StartShopAsync(string channel, Action<RelayOptions> configure = null) =>
        StartServiceAsync(Db, outbox => Broker.Relay(outbox.OnPattern(">"), channel, relay =>
            {
                relay.Source = "/shop";
                configure?.Invoke(relay);
            }));

    protected Task<TestApp> StartBillingAsync(
        string channel,
        Action<InboxOptions> configure = null,
        IInterceptor interceptor = null
    ) => StartBillingAsync(outbox => Broker.Receive(outbox, channel, "billing", configure), interceptor);

    protected Task<TestApp> StartBillingAsync(Action<OutboxBuilder> receive, IInterceptor interceptor = null) =>
        StartServiceAsync(
            Billing,
            outbox =>
            {
                receive(outbox);
                outbox
                    .On<OrderPlaced>()
                    .Do(
                        "bill",
                        (placed, context) => Handled.Enqueue((placed, context)),
                        handler => handler.Ordered = true
                    );
            },
            interceptor
        );

    protected Task UntilAsync(Func<Task<bool>> condition, string what) =>
        Wait.UntilAsync(condition, () =>
            Task.FromResult(
                $"{what}. Handled {Handled.Count}. "
                    + $"Logs:\n{string.Join('\n', _apps.SelectMany(app => app.Logs.TakeLast(8)))}\nBroker:\n{Broker.Output}"
            )
        );

    /// <summary>Waits for so many events, and then for billing to finish anything else that it has stored.</summary>
    protected async Task WaitForHandledAsync(int count)
    {
        await UntilAsync(() => Task.FromResult(Handled.Count >= count), $"{count} events");
        await Billing.WaitUntilIdleAsync();
    }

    /// <summary>
    /// Waits for the event that was sent last, so that a test sees at once which of the others were lost.
    /// </summary>
    protected async Task WaitForLastAsync(int number)
    {
        await UntilAsync(() => Task.FromResult(Numbers.Contains(number)), $"the event {number}");
        await Billing.WaitUntilIdleAsync();
    }

    protected Task WaitForLogAsync(TestApp app, string text) =>
        UntilAsync(() => Task.FromResult(app.Logs.Any(line => line.Contains(text, StringComparison.Ordinal))), text);

    protected Task WaitForProblemAsync(TestApp app, string text) =>
        UntilAsync(
            async () => (await HealthEntryAsync(app)).Description?.Contains(text, StringComparison.Ordinal) == true,
            text
        );

    protected Task WaitForHealthAsync(TestApp app, HealthStatus status) =>
        UntilAsync(async () => await HealthAsync(app) == status, $"{status}");

    protected async Task<string> StartErrorAsync(Action<OutboxBuilder> outbox) =>
        (await Assert.ThrowsAsync<OutboxException>(() => StartServiceAsync(Db, outbox))).Message;

    /// <summary>Makes saves fail, as a database that is away does.</summary>
    protected sealed class BrokenSaves : SaveChangesInterceptor
    {
        public Signal Tried { get; } = new();

        public bool Repaired { get; set; }

        public override ValueTask<InterceptionResult<int>> SavingChangesAsync(
            DbContextEventData eventData,
            InterceptionResult<int> result,
            CancellationToken cancellationToken = default
        )
        {
            var broken = !Repaired;
            Tried.Set();
            return broken ? throw new TimeoutException("The database is away.") : ValueTask.FromResult(result);
        }
    }
}
