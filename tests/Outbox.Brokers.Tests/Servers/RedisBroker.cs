using Microsoft.Extensions.DependencyInjection;
using StackExchange.Redis;

namespace Outbox.Brokers.Tests;

public sealed class RedisBroker : StreamBroker
{
    private const string Config = "appendonly yes\nsave \"\"\nproto-max-bulk-len 1mb\n";

    private ConnectionMultiplexer _connection;

    public override string Prefix => "ce_";

    public IDatabase Database => _connection.GetDatabase();

    private string Configuration => $"127.0.0.1:{Port},abortConnect=false";

    public override async Task StartAsync()
    {
        Server ??= await Container.IsNeededForAsync("redis-server")
            ? new Container(
                "redis:7.2",
                6379,
                "Ready to accept connections",
                ("/outbox.conf", Config + "protected-mode no\n"),
                "redis-server",
                "/outbox.conf"
            )
            : new Daemon(
                "redis-server",
                WriteConfig(Config),
                "--bind",
                "127.0.0.1",
                "--port",
                $"{Port}",
                "--dir",
                Folder
            );
        await Server.StartAsync(Port);
        _connection ??= await ConnectionMultiplexer.ConnectAsync(Configuration);
    }

    public override async Task KillAsync()
    {
        await (Interlocked.Exchange(ref _connection, null)?.DisposeAsync() ?? default);
        await Server.KillAsync();
    }

    public override Task<string> NewChannelAsync(bool killable = false) => Task.FromResult(NewName());

    public override void AddClient(IServiceCollection services) =>
        services.AddSingleton<IConnectionMultiplexer>(_ => ConnectionMultiplexer.Connect(Configuration));

    public override void Relay<TEvent>(
        EventBuilder<TEvent> events,
        string channel,
        Action<RelayOptions> configure = null
    ) => events.RelayToRedis(channel, relay =>
        {
            relay.MaxPayloadBytes = 1024 * 1024;
            configure?.Invoke(relay);
        });

    public override void Receive(
        OutboxBuilder outbox,
        string channel,
        string group,
        Action<InboxOptions> configure = null
    ) => outbox.ReceiveFromRedis(channel, group, configure);

    public override async Task PublishAsync(string channel, params IEnumerable<WireMessage> messages)
    {
        foreach (var message in messages)
        {
            var headers = message.Headers.Select(header => new NameValueEntry(
                header.Key,
                message.Encoding.GetBytes(header.Value)
            ));
            await Database.StreamAddAsync(channel, [.. headers, new("data", message.Body)]);
        }
    }

    public override async Task<WireMessage> ReadFirstAsync(string channel)
    {
        var entry = (await Database.StreamRangeAsync(channel, count: 1)).Single();
        return new WireMessage(
            entry.Values.ToDictionary(field => field.Name.ToString(), field => field.Value.ToString()),
            entry["data"]
        );
    }

    public override void AddImpatientClient(IServiceCollection services, int port) =>
        services.AddSingleton<IConnectionMultiplexer>(_ =>
            ConnectionMultiplexer.Connect($"127.0.0.1:{port},abortConnect=false,asyncTimeout=1000")
        );

    public override void ReceiveFromNow(OutboxBuilder outbox, string channel, string group) =>
        outbox.ReceiveFromRedis(channel, group, inbox => inbox.StartFrom = StartFrom.Now);

    public override Task DeleteReaderAsync(string channel, string group) =>
        Database.StreamDeleteConsumerGroupAsync(channel, group);

    public override Task ReplaceChannelAsync(string channel) => Database.KeyDeleteAsync(channel);

    /// <summary>Sets <c>maxmemory</c>, where 0 is no limit.</summary>
    public async Task LimitMemoryAsync(int bytes)
    {
        await using var admin = await ConnectionMultiplexer.ConnectAsync($"{Configuration},allowAdmin=true");
        await admin.GetServers().Single().ConfigSetAsync("maxmemory", bytes);
    }
}
