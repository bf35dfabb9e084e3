using Microsoft.EntityFrameworkCore;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;
using Outbox;
using Outbox.RollingDeploy.Worker;

// An application that raises and handles events. It reads a Command from each line of its input, and stops at its end.
if (args is not [var name, var store, var connectionString])
{
    Console.Error.WriteLine("Arguments: <name> <PostgreSql|Sqlite> <connection string>");
    return 2;
}

var isSqlite = store == "Sqlite";
var builder = Host.CreateEmptyApplicationBuilder(null);
builder.Logging.AddProvider(new MessageLogger()).SetMinimumLevel(LogLevel.None).AddFilter("Outbox", LogLevel.Debug);
builder.Services.AddDbContext<Ledger>(options =>
    _ = isSqlite ? options.UseSqlite(connectionString) : options.UseNpgsql(connectionString)
);

var handlers = new Handlers(name);
builder.Services.AddOutbox<Ledger>(outbox =>
{
    _ = isSqlite ? outbox.UseSqlite() : outbox.UsePostgreSql();
    outbox.Configure(options =>
    {
        options.LeaseDuration = TimeSpan.FromSeconds(6);
        options.PollInterval = TimeSpan.FromMilliseconds(100);
        options.Retention = TimeSpan.FromSeconds(2);
        options.ShutdownGrace = TimeSpan.FromSeconds(1);
    });
    Subscriptions.Add(outbox, handlers);
});

using var host = builder.Build();
await host.StartAsync();
await new CommandLoop(host.Services, name, handlers).RunAsync();
await host.StopAsync();
return 0;
