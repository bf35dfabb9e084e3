using Microsoft.Extensions.Logging;
using Outbox.Common;
using Outbox.Telemetry;

namespace Outbox.Loops;

/// <summary>
/// Runs its tasks in turn, one round at a time. The cooperative scheduler has one loop; the concurrent one has a loop
/// for each task.
/// </summary>
internal sealed class TaskLoop
{
    private readonly IReadOnlyList<RepeatingTask> _tasks;
    private readonly ILogger _logger;
    private TaskCompletionSource _woken = NewSignal();

    public TaskLoop(IReadOnlyList<RepeatingTask> tasks, ILogger logger)
    {
        (_tasks, _logger) = (tasks, logger);
        foreach (var task in tasks)
        {
            task.StartChanged.Subscribe(Wake);
        }
    }

    public async Task RunAsync(CancellationToken cancellationToken)
    {
        await using var timer = TimeProvider.System.CreateTimer(
            _ => Wake(),
            null,
            Timeout.InfiniteTimeSpan,
            Timeout.InfiniteTimeSpan
        );
        await using var stop = cancellationToken.Register(Wake);
        while (true)
        {
            foreach (var task in _tasks)
            {
                if (!cancellationToken.IsCancellationRequested && task.StartsAt <= Uptime.Now)
                {
                    await RunRoundAsync(task, cancellationToken);
                }
            }

            // The signal is replaced before the tasks are asked, so a wake-up in between is not lost.
            var woken = NewSignal();
            Interlocked.Exchange(ref _woken, woken);
            if (cancellationToken.IsCancellationRequested)
            {
                return;
            }

            var wait = _tasks.Min(task => task.StartsAt) is { } next ? Uptime.Until(next) : Timeout.InfiniteTimeSpan;
            if (wait != TimeSpan.Zero)
            {
                timer.Change(wait, Timeout.InfiniteTimeSpan);
                await woken.Task;
            }
        }
    }

    private static TaskCompletionSource NewSignal() => new(TaskCreationOptions.RunContinuationsAsynchronously);

    private void Wake() => Volatile.Read(ref _woken).TrySetResult();

    private async Task RunRoundAsync(RepeatingTask task, CancellationToken cancellationToken)
    {
        var before = task.Error;
        await task.RunAsync(cancellationToken);
        if (task.Error is { } error && !cancellationToken.IsCancellationRequested && error.Message != before?.Message)
        {
            _logger.RoundFailed(error, task.Name);
        }
        else if (task.Error is null && before is not null)
        {
            _logger.RoundRecovered(task.Name);
        }
    }
}
