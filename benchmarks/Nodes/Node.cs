using System.Diagnostics;
using System.Text.Json;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;
using Outbox.Benchmarks.Contenders;
using Outbox.Benchmarks.Workload;

namespace Outbox.Benchmarks.Nodes;

/// <summary>
/// The child process: it hosts one contender, and runs the commands that a <see cref="NodeProcess"/> sends.
/// </summary>
internal sealed class Node(Contender contender)
{
    private (IHost Host, NodeSettings Settings)? _running;

    public IServiceProvider Services => Running.Host.Services;

    private (IHost Host, NodeSettings Settings) Running =>
        _running ?? throw new InvalidOperationException("Send Start first.");

    /// <summary>Answers each line of input with one line of output, until the input closes.</summary>
    public async Task ServeAsync()
    {
        var replies = Console.Out;
        Console.SetOut(Console.Error);

        // Console reads block, and a blocked pool thread would be taken from the contender.
        while (
            await Task.Factory.StartNew(
                Console.ReadLine,
                CancellationToken.None,
                TaskCreationOptions.LongRunning,
                TaskScheduler.Default
            )
                is { } line
        )
        {
            var parts = line.Split(' ', 2);
            var command = (ICommand)JsonSerializer.Deserialize(parts[1], Type.GetType(parts[0], throwOnError: true)!)!;
            await replies.WriteLineAsync(await command.ReplyAsync(this));
        }
    }

    /// <summary>Returns the timestamp at which the host had started.</summary>
    public async Task<long> StartAsync(NodeSettings settings)
    {
        // No configuration sources: nothing in the environment may change a contender's settings.
        var builder = Host.CreateEmptyApplicationBuilder(null);
        builder.Logging.AddSimpleConsole().SetMinimumLevel(LogLevel.Error);
        contender.Configure(builder, settings);
        var host = builder.Build();
        await host.StartAsync();
        await contender.StartedAsync(host.Services, settings);
        _running = (host, settings);
        return Stopwatch.GetTimestamp();
    }

    /// <summary>Also gives memory back and forgets the peak, so that the next host's peak is its own.</summary>
    public async Task StopAsync()
    {
        if (_running is not { Host: var host })
        {
            return;
        }

        _running = null;
        await host.StopAsync();
        await ((IAsyncDisposable)host).DisposeAsync();
        Npgsql.NpgsqlConnection.ClearAllPools();
        GC.Collect(GC.MaxGeneration, GCCollectionMode.Aggressive, blocking: true, compacting: true);
        await File.WriteAllTextAsync("/proc/self/clear_refs", "5");
    }

    /// <summary>
    /// The workload's transaction: one order and one event, in a scope of their own as in a web request.
    /// </summary>
    public async Task PlaceOrderAsync(int number)
    {
        await using var scope = Services.CreateAsyncScope();
        var db = scope.ServiceProvider.GetRequiredService<ShopDb>();
        var e = OrderPlaced.Create(number);
        db.Orders.Add(new(e.OrderId, e.Note));
        await contender.SaveAsync(scope.ServiceProvider, db, e, Running.Settings);
    }
}
