using System.Text.Json.Serialization;
using Microsoft.EntityFrameworkCore;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;
using Outbox.Chaos.Puppets;
using Outbox.Chaos.Workload;

namespace Outbox.Chaos.Children;

/// <summary>
/// What a child process does. It hears commands on its input and answers on its output, a line at a time.
/// </summary>
[JsonDerivedType(typeof(Producer), nameof(Producer))]
[JsonDerivedType(typeof(Worker), nameof(Worker))]
[JsonDerivedType(typeof(Puppet), nameof(Puppet))]
[JsonDerivedType(typeof(SagaPuppet), nameof(SagaPuppet))]
public abstract record Role(StoreKind Store, string ConnectionString)
{
    public const string Ready = "ready";

    public abstract Task PlayAsync();

    protected HostApplicationBuilder NewHost<TContext>(Action<OutboxBuilder> configure)
        where TContext : DbContext
    {
        var builder = Host.CreateEmptyApplicationBuilder(null);
        builder.Logging.AddProvider(new LineLogger()).AddFilter("Microsoft", LogLevel.None);
        builder.Services.AddDbContext<TContext>(options =>
            _ = Store == StoreKind.Sqlite ? options.UseSqlite(ConnectionString) : options.UseNpgsql(ConnectionString)
        );
        builder.Services.AddOutbox<TContext>(outbox =>
            configure(Store == StoreKind.Sqlite ? outbox.UseSqlite() : outbox.UsePostgreSql())
        );
        return builder;
    }

    /// <summary>Runs the host until the input ends, as it does when the parent dies.</summary>
    protected static async Task ServeAsync(IHost host, Action<string> obey = null)
    {
        await host.StartAsync();
        Console.WriteLine(Ready);
        await Task.Factory.StartNew(
            () =>
            {
                while (Console.ReadLine() is { } command)
                {
                    obey?.Invoke(command);
                }
            },
            TaskCreationOptions.LongRunning
        );
        await host.StopAsync();
    }
}
