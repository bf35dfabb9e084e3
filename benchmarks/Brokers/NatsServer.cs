using System.Diagnostics;
using Microsoft.Extensions.DependencyInjection;
using NATS.Client.Core;
using NATS.Client.JetStream;
using Outbox.Benchmarks.Workload;

namespace Outbox.Benchmarks.Brokers;

/// <summary>A throwaway JetStream server on loopback.</summary>
internal sealed class NatsServer(Process process, DirectoryInfo folder, string url) : IAsyncDisposable
{
    private const string Listening = "Listening for client connections on ";

    private readonly NatsConnection _client = new(new NatsOpts { Url = url });

    public string Url => url;

    public static async Task<NatsServer> StartAsync()
    {
        var folder = Directory.CreateTempSubdirectory("outbox-benchmark-nats-");
        var program = File.Exists("/usr/sbin/nats-server") ? "/usr/sbin/nats-server" : "nats-server";
        var process = Process.Start(
            new ProcessStartInfo(
                program,
                ["--addr", "127.0.0.1", "--port", "-1", "--jetstream", "--store_dir", folder.FullName]
            )
            {
                RedirectStandardError = true,
            }
        )!;
        while (await process.StandardError.ReadLineAsync() is { } line)
        {
            if (line.Split(Listening) is [_, var address])
            {
                _ = process.StandardError.ReadToEndAsync();
                return new NatsServer(process, folder, $"nats://{address}");
            }
        }

        throw new BenchmarkException("nats-server ended before it listened.");
    }

    /// <summary>Makes each of the workload's handlers a relay to a stream of its own.</summary>
    public static void AddRelays(IServiceCollection services, OutboxBuilder outbox, string url)
    {
        services.AddSingleton<INatsConnection>(_ => new NatsConnection(new NatsOpts { Url = url }));
        foreach (var handler in Enumerable.Range(0, OrderPlaced.Handlers))
        {
            outbox
                .On<OrderPlaced>()
                .RelayToNats($"stream-{handler}", relay => relay.Handler.Name = $"handler-{handler}");
        }
    }

    public async Task<long> CountMessagesAsync() =>
        (await new NatsJSContext(_client).ListStreamsAsync().ToListAsync()).Sum(stream => stream.Info.State.Messages);

    public async ValueTask DisposeAsync()
    {
        await _client.DisposeAsync();
        process.Kill();
        await process.WaitForExitAsync();
        process.Dispose();
        folder.Delete(recursive: true);
    }
}
