using System.CommandLine;
using System.Data.Common;
using System.Net.Sockets;
using Outbox;
using Outbox.Demo;

var postgres = new Option<string?>("--postgres")
{
    Description = "Run on this PostgreSQL database instead of a temporary SQLite file.",
    HelpName = "connection string",
};
var scheduler = new Option<SchedulerKind>("--scheduler")
{
    Description = "How the background work runs. The default is concurrent.",
    HelpName = "concurrent|cooperative",
};
scheduler.Validators.Add(result =>
{
    if (result.Tokens is [{ Value: var name }] && name.ToUpperInvariant() is not ("CONCURRENT" or "COOPERATIVE"))
    {
        result.AddError($"--scheduler is '{name}'. Use concurrent or cooperative.");
    }
});

var serve = new Option<bool>("--serve") { Description = "Keep placing orders, and serve the dashboard on loopback." };
var port = new Option<int>("--port")
{
    Description = "The dashboard's port with --serve, or 0 for any free one.",
    DefaultValueFactory = _ => 5080,
};
port.Validators.Add(result =>
{
    if (result.Tokens is [{ Value: var number }] && !ushort.TryParse(number, out _))
    {
        result.AddError($"--port is '{number}'. Use a number from 0 to 65535.");
    }
    else if (!result.Implicit && !result.GetValue(serve))
    {
        result.AddError("--port needs --serve.");
    }
});

var command = new RootCommand("A small shop that shows Outbox at work.") { postgres, scheduler, serve, port };
command.SetAction(
    async (arguments, cancellationToken) =>
    {
        try
        {
            using var database = new ShopDatabase(arguments.GetValue(postgres));
            return arguments.GetValue(serve)
                ? await new Server(database, arguments.GetValue(scheduler), arguments.GetValue(port)).RunAsync(
                    cancellationToken
                )
                : await new Tour(database, arguments.GetValue(scheduler)).RunAsync(cancellationToken);
        }
        catch (Exception error)
            when (error is DbException or InvalidOperationException or ArgumentException or SocketException)
        {
            await Console.Error.WriteLineAsync(
                $"The demo could not use its database: {error.GetBaseException().Message}"
            );
            return 1;
        }
    }
);
return await command.Parse(args).InvokeAsync();
