using Microsoft.EntityFrameworkCore;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;
using NATS.Client.Core;
using Outbox;
using Outbox.Brokers.Service;

// One of the two services that the cluster test kills: (sender | receiver) DATABASE NATS-URLS
var (isSender, database, servers) = (args[0] == "sender", args[1], args[2]);

var builder = Host.CreateEmptyApplicationBuilder(null);
builder
    .Logging.AddSimpleConsole(console => console.TimestampFormat = "HH:mm:ss ")
    .AddFilter("Microsoft", LogLevel.None);
builder.Services.AddSingleton<INatsConnection>(_ => new NatsConnection(
    new NatsOpts { Url = servers, ReconnectWaitMin = TimeSpan.FromMilliseconds(100) }
));
builder.Services.AddDbContext<LedgerDb>(options => options.UseNpgsql(database));
builder.Services.AddOutbox<LedgerDb>(outbox =>
{
    outbox
        .UsePostgreSql()
        .Configure(options =>
            (options.LeaseDuration, options.PollInterval) = (TimeSpan.FromSeconds(5), TimeSpan.FromMilliseconds(100))
        );
    if (isSender)
    {
        outbox
            .On<Posted>()
            .RelayToNats("ledger", relay =>
                (relay.Handler.Ordered, relay.ConfigureStream) = (true, stream => stream.NumReplicas = 3)
            );
        return;
    }

    outbox.ReceiveFromNats("ledger", "books");
    outbox
        .On<Posted>()
        .HandleBatch(
            "book",
            (batch, _) =>
            {
                batch
                    .Services.GetRequiredService<LedgerDb>()
                    .AddRange(batch.Select(item => new Entry { Number = item.Event.Number, Key = item.Context.Key }));
                return Task.CompletedTask;
            },
            handler =>
                (handler.Transactional, handler.Ordered, handler.BatchSize, handler.BatchWait) = (
                    true,
                    true,
                    250,
                    TimeSpan.Zero
                )
        );
});

using var host = builder.Build();
await host.StartAsync();

// The sender posts up to the number that the test has set, going on from what it had committed before it was killed.
using var timer = new PeriodicTimer(TimeSpan.FromMilliseconds(20));
while (isSender && await timer.WaitForNextTickAsync())
{
    await using var scope = host.Services.CreateAsyncScope();
    var db = scope.ServiceProvider.GetRequiredService<LedgerDb>();
    var target = await db.Database.SqlQuery<int>($"""select number as "Value" from target""").SingleAsync();
    var last = await db.Set<Entry>().MaxAsync(entry => (int?)entry.Number) ?? 0;
    foreach (var number in Enumerable.Range(last + 1, Math.Min(250, target - last)))
    {
        var key = $"account-{number % 400}";
        db.Add(new Entry { Number = number, Key = key });
        db.Raise(new Posted(number), new RaiseOptions { Key = key });
    }

    await db.SaveChangesAsync();
}

await host.WaitForShutdownAsync();
