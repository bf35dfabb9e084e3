using Microsoft.Extensions.DependencyInjection;

namespace Outbox.RollingDeploy.Worker;

/// <summary>Takes turns at the check's commands and at rounds of load. An error in either ends the process.</summary>
internal sealed class CommandLoop(IServiceProvider services, string worker, Handlers handlers)
{
    private static readonly TimeSpan BetweenRounds = TimeSpan.FromMilliseconds(200);

    private readonly Producer _producer = new(services, worker);
    private readonly IOutboxScheduler _scheduler = services.GetRequiredService<IOutboxScheduler>();
    private readonly IOutboxAdmin _admin = services.GetRequiredService<IOutboxAdmin>().As(worker);
    private Command? _load;

    public async Task RunAsync()
    {
        while (await WorkUntilNextLineAsync() is { } line)
        {
            await ObeyAsync(Enum.Parse<Command>(line));
            new Message(line, "Done.").Print();
        }
    }

    private async Task<string> WorkUntilNextLineAsync()
    {
        var nextLine = Task.Factory.StartNew(Console.ReadLine, TaskCreationOptions.LongRunning);
        while (await Task.WhenAny(nextLine, Task.Delay(BetweenRounds)) != nextLine)
        {
            if (_load == Command.SteadyLoad)
            {
                await _producer.RaiseEveryKindAsync();
                await OperateAsync();
            }
            else if (_load == Command.LightLoad)
            {
                await _producer.RaiseAsync(new PageViewed("/basket"));
            }
            else if (_load == Command.OnlyReplay)
            {
                await ReplayAsync();
            }
        }

        return await nextLine;
    }

    private async Task ObeyAsync(Command command)
    {
        switch (command)
        {
            case Command.Pause:
                _scheduler.Pause();
                break;
            case Command.Resume:
                _scheduler.Resume();
                break;
            case Command.HoldRequest:
                await HoldRequestAsync();
                break;
            case Command.Overrun:
                await _producer.RaiseAsync(new ImportStarted("prices.csv"));
                break;
            default:
                _load = command;
                break;
        }
    }

    /// <summary>Another worker may get the request, so it raises events until this one does.</summary>
    private async Task HoldRequestAsync()
    {
        while (!handlers.Holding.IsCompleted)
        {
            await _producer.RaiseAsync(new ExportStarted(worker));
            await Task.WhenAny(handlers.Holding, Task.Delay(BetweenRounds));
        }
    }

    private async Task OperateAsync()
    {
        var tomorrow = new RaiseOptions { Delay = TimeSpan.FromDays(1) };
        await _admin.CancelEventAsync(await _producer.RaiseAsync(new TrialEnded("basic"), tomorrow));
        await ReplayAsync();
        await _admin.GetStatsAsync();
    }

    private Task<long> ReplayAsync() =>
        _admin.ReplayAsync(new RequestFilter { HandlerName = Subscriptions.DeadThenReplayed });
}
