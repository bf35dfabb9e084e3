using System.Collections.Concurrent;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;

namespace Outbox.TestSupport;

/// <summary>
/// Timers that fire only when the test says so, so that a handler's timeout strikes at a chosen step.
/// </summary>
public sealed class ManualTimers : TimeProvider
{
    private readonly ConcurrentDictionary<ManualTimer, bool> _live = new();

    public void Register(HostApplicationBuilder host) => host.Services.AddSingleton<TimeProvider>(this);

    /// <summary>Fires each timer that is not disposed, once.</summary>
    public void Fire() => _live.Keys.ToList().ForEach(timer => timer.Fire());

    public override ITimer CreateTimer(TimerCallback callback, object state, TimeSpan dueTime, TimeSpan period)
    {
        var timer = new ManualTimer(this, callback, state);
        _live[timer] = true;
        return timer;
    }

    private sealed class ManualTimer(ManualTimers owner, TimerCallback callback, object state) : ITimer
    {
        public void Fire() => callback(state);

        public bool Change(TimeSpan dueTime, TimeSpan period) => true;

        public void Dispose() => owner._live.TryRemove(this, out _);

        public ValueTask DisposeAsync()
        {
            Dispose();
            return default;
        }
    }
}
