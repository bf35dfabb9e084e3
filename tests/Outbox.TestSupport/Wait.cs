using System.Diagnostics;
using System.Runtime.CompilerServices;

namespace Outbox.TestSupport;

/// <summary>
/// Waits for conditions. The limit only turns a hang into a failure; no test depends on it for speed.
/// </summary>
public static class Wait
{
    public static readonly TimeSpan Limit = TimeSpan.FromSeconds(60);

    public static Task UntilAsync(
        Func<bool> condition,
        [CallerArgumentExpression(nameof(condition))] string what = null
    ) => UntilAsync(() => Task.FromResult(condition()), what);

    public static Task UntilAsync(
        Func<Task<bool>> condition,
        [CallerArgumentExpression(nameof(condition))] string what = null
    ) => UntilAsync(condition, () => Task.FromResult(what));

    public static async Task UntilAsync(Func<Task<bool>> condition, Func<Task<string>> describe)
    {
        var clock = Stopwatch.StartNew();
        for (var pause = 5; !await condition(); pause = Math.Min(pause * 2, 100))
        {
            if (clock.Elapsed > Limit)
            {
                throw new TimeoutException($"Gave up waiting for {await describe()}");
            }

            await Task.Delay(pause);
        }
    }
}

/// <summary>A one-time signal between a test and its handlers.</summary>
public sealed class Signal
{
    private readonly TaskCompletionSource _source = new(TaskCreationOptions.RunContinuationsAsynchronously);

    public bool IsSet => _source.Task.IsCompleted;

    public void Set() => _source.TrySetResult();

    public Task WaitAsync(CancellationToken cancellationToken = default) =>
        _source.Task.WaitAsync(Wait.Limit, cancellationToken);
}
