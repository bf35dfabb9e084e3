using System.Net;
using System.Net.Sockets;
using System.Text;
using Microsoft.Extensions.DependencyInjection;
using NATS.Client.Core;
using NATS.Client.JetStream;
using NATS.Client.JetStream.Models;

namespace Outbox.Brokers.Tests;

/// <summary>It wants a password, so every test shows that the application's own client is used.</summary>
public sealed class NatsBroker : StreamBroker
{
    private const string Config = """
        denied = ["*.denied.>", "$JS.API.CONSUMER.MSG.NEXT.*.denied"]
        authorization { users = [{ user: shop, password: shop, permissions: { publish: { deny: $denied } } }] }
        """;

    private NatsConnection _connection;

    public override string Prefix => "ce-";

    public INatsJSContext JetStream => new NatsJSContext(_connection);

    public override async Task StartAsync()
    {
        Server ??= await Container.IsNeededForAsync("nats-server")
            ? new Container(
                "nats:2.11",
                4222,
                "Server is ready",
                ("/outbox.conf", Config),
                "-js",
                "-sd",
                "/data",
                "-c",
                "/outbox.conf"
            )
            : new Daemon(
                "nats-server",
                "-a",
                "127.0.0.1",
                "-p",
                $"{Port}",
                "-js",
                "-sd",
                Folder,
                "-c",
                WriteConfig(Config)
            );
        await Server.StartAsync(Port);
        _connection ??= Connect();
    }

    public override async Task KillAsync()
    {
        await (Interlocked.Exchange(ref _connection, null)?.DisposeAsync() ?? default);
        await Server.KillAsync();
    }

    public NatsConnection Connect() => new(Options);

    private NatsOpts Options =>
        new()
        {
            Url = $"nats://127.0.0.1:{Port}",
            AuthOpts = new NatsAuthOpts { Username = "shop", Password = "shop" },
            ReconnectWaitMin = TimeSpan.FromMilliseconds(100),
            ReconnectWaitMax = TimeSpan.FromMilliseconds(500),
        };

    public override async Task<string> NewChannelAsync(bool killable = false)
    {
        var name = NewName();
        await JetStream.CreateStreamAsync(new StreamConfig(name, [$"{name}.>"]));
        return name;
    }

    public override void AddClient(IServiceCollection services) =>
        services.AddSingleton<INatsConnection>(_ => Connect());

    public override void Relay<TEvent>(
        EventBuilder<TEvent> events,
        string channel,
        Action<RelayOptions> configure = null
    ) => events.RelayToNats(channel, configure);

    public override void Receive(
        OutboxBuilder outbox,
        string channel,
        string group,
        Action<InboxOptions> configure = null
    ) => outbox.ReceiveFromNats(channel, group, configure);

    public override async Task PublishAsync(string channel, params IEnumerable<WireMessage> messages)
    {
        foreach (var message in messages)
        {
            // Producers in other languages write any text as it is.
            await using var raw = message.Headers.Values.All(value => Ascii.IsValid(value))
                ? null
                : new NatsConnection(Options with { HeaderEncoding = message.Encoding });
            var producer = raw is null ? JetStream : new NatsJSContext(raw);
            var headers = new NatsHeaders();
            message.Headers.ToList().ForEach(header => headers[header.Key] = header.Value);
            var given = headers.Count > 0 ? headers : null;
            (await producer.PublishAsync($"{channel}.foreign", message.Body, headers: given)).EnsureSuccess();
        }
    }

    /// <summary>Sends a header block as it is given, which the client would not.</summary>
    public async Task PublishVerbatimAsync(string channel, string headerLines, string body)
    {
        var headers = $"NATS/1.0\r\n{headerLines}\r\n\r\n";
        using var socket = new TcpClient();
        await socket.ConnectAsync(IPAddress.Loopback, Port);
        await socket
            .GetStream()
            .WriteAsync(
                Encoding.UTF8.GetBytes(
                    """CONNECT {"user":"shop","pass":"shop","headers":true,"verbose":false}"""
                        + "\r\nSUB stored 1\r\n"
                        + $"HPUB {channel}.foreign stored {Encoding.UTF8.GetByteCount(headers)} "
                        + $"{Encoding.UTF8.GetByteCount(headers + body)}\r\n{headers}{body}\r\n"
                )
            );
        using var answers = new StreamReader(socket.GetStream());
        while (!(await answers.ReadLineAsync().WaitAsync(Wait.Limit)).StartsWith("MSG", StringComparison.Ordinal))
        {
            // The greeting comes first.
        }
    }

    public override async Task<WireMessage> ReadFirstAsync(string channel)
    {
        var consumer = await JetStream.CreateOrUpdateConsumerAsync(channel, new ConsumerConfig(NewName()));
        var message = await consumer.NextAsync<byte[]>();
        return new WireMessage(
            message.Headers.ToDictionary(header => header.Key, header => header.Value.ToString()),
            message.Data
        );
    }

    public override void AddImpatientClient(IServiceCollection services, int port) =>
        services.AddSingleton<INatsConnection>(_ => new NatsConnection(
            Options with
            {
                Url = $"nats://127.0.0.1:{port}",
                RequestTimeout = TimeSpan.FromSeconds(1),
            }
        ));

    public override void ReceiveFromNow(OutboxBuilder outbox, string channel, string group) =>
        outbox.ReceiveFromNats(channel, group, inbox => inbox.StartFrom = StartFrom.Now);

    public override async Task DeleteReaderAsync(string channel, string group) =>
        await JetStream.DeleteConsumerAsync(channel, group);

    public override async Task ReplaceChannelAsync(string channel)
    {
        await JetStream.DeleteStreamAsync(channel);
        await JetStream.CreateStreamAsync(new StreamConfig(channel, [$"{channel}.>"]));
    }
}
