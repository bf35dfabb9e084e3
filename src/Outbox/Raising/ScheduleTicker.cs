using Outbox.Configuration;
using Outbox.Loops;
using Outbox.Storage;

namespace Outbox.Raising;

/// <summary>
/// Raises the events of the schedules that this process declares, so a schedule removed from the code stops by itself.
/// Ticks missed while no such process was running become one event.
/// </summary>
internal sealed class ScheduleTicker(
    IScheduleStore store,
    DeclaredSchedules declared,
    TimeSpan pollInterval,
    WakeUps wakeUps
) : RepeatingTask("schedule")
{
    protected override async Task<NextRound> RunRoundAsync(CancellationToken cancellationToken)
    {
        var (now, stored) = await store.ListAsync(cancellationToken);
        var own = stored.Where(schedule => declared.Names.Contains(schedule.Name)).ToList();
        if (own.Count < declared.Names.Count)
        {
            // Someone has deleted a row.
            await declared.StoreAsync(cancellationToken);
        }

        var wait = pollInterval;
        Exception? unreadable = null;
        foreach (var schedule in own)
        {
            var next = schedule.NextAt;
            try
            {
                if (next is { } due && due <= now)
                {
                    next = new Timetable(schedule.Expression, schedule.TimeZone).Next(now, due);
                    await store.RaiseTickAsync(schedule, due, next, cancellationToken);
                    wakeUps.FanOutNeeded.Send();
                }
            }
            catch (FormatException error)
            {
                // An operator chose a time zone that this machine lacks. The other schedules go on.
                unreadable = new OutboxException(
                    $"The schedule '{schedule.Name}' cannot tick here: {error.Message}",
                    error
                );
            }

            if (next - now is { } untilNext && untilNext < wait)
            {
                wait = untilNext;
            }
        }

        return unreadable is null ? new NextRound(wait) : throw unreadable;
    }
}
