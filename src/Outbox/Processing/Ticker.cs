using System.Globalization;
using System.Text;
using Outbox.Raising;
using Outbox.Rounds;
using Outbox.Storage;

namespace Outbox.Processing;

/// <summary>
/// Raises the events of the schedules that this node declares, so a schedule removed from the code stops by itself.
/// Ticks missed while no such node was running become one event.
/// </summary>
internal sealed class Ticker(OutboxInstance outbox, Action onRaised) : Duty("schedule")
{
    public static async Task DeclareAsync(OutboxInstance outbox, CancellationToken cancellationToken)
    {
        if (outbox.Settings.Schedules.Count == 0)
        {
            return;
        }

        var (now, _) = await outbox.Store.Schedules.ListAsync(cancellationToken);
        foreach (var (name, @event, options) in outbox.Settings.Schedules)
        {
            var raised = outbox.Events.Create(@event, null);
            var next = options.Enabled ? new Timetable(options.Expression, options.TimeZone).Next(now) : null;
            await outbox.Store.Schedules.DeclareAsync(
                new StoredSchedule(name, raised.Name, Encoding.UTF8.GetString(raised.Data), options.Expression, options.TimeZone, options.Enabled, next, null),
                $"{options.Expression}\n{options.TimeZone}\n{options.Enabled}",
                cancellationToken);
        }
    }

    /// <summary>Returns the event's id, or null if another worker changed the schedule first.</summary>
    public static async Task<Guid?> FireAsync(IScheduleStore store, StoredSchedule schedule, DateTimeOffset tick, DateTimeOffset? next, CancellationToken cancellationToken)
    {
        var id = Guid.CreateVersion7(tick);
        var headers = new Dictionary<string, string> { ["schedule"] = schedule.Name, ["scheduled-for"] = tick.UtcDateTime.ToString("O", CultureInfo.InvariantCulture) };
        return await store.FireAsync(schedule, next, id, EventHeaders.Write(headers, null)!, cancellationToken) ? id : null;
    }

    protected override async Task<NextRound> RunRoundAsync(CancellationToken cancellationToken)
    {
        var (now, stored) = await outbox.Store.Schedules.ListAsync(cancellationToken);
        if (outbox.Settings.Schedules.Any(declared => stored.All(schedule => schedule.Name != declared.Name)))
        {
            // Someone has deleted the row.
            await DeclareAsync(outbox, cancellationToken);
        }

        var wait = outbox.Settings.Options.PollInterval;
        Exception? unreadable = null;
        foreach (var schedule in stored.Where(schedule => outbox.Settings.Schedules.Any(declared => declared.Name == schedule.Name)))
        {
            var next = schedule.NextAt;
            try
            {
                if (next is { } due && due <= now)
                {
                    next = new Timetable(schedule.Expression, schedule.TimeZone).Next(now, due);
                    await FireAsync(outbox.Store.Schedules, schedule, due, next, cancellationToken);
                    onRaised();
                }
            }
            catch (FormatException error)
            {
                // An operator chose a time zone that this machine lacks. The other schedules go on.
                unreadable = new OutboxException($"The schedule '{schedule.Name}' cannot tick here: {error.Message}", error);
            }

            wait = next - now is { } left && left < wait ? left : wait;
        }

        return unreadable is null ? new NextRound(wait) : throw unreadable;
    }
}
