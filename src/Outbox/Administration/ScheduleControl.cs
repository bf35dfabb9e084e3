using Outbox.Common;
using Outbox.Configuration;
using Outbox.Loops;
using Outbox.Storage;

namespace Outbox.Administration;

/// <summary>Lists, changes and triggers the stored schedules for an operator.</summary>
internal sealed class ScheduleControl(IScheduleStore store, IRepairStore repairs, CommitSignal commits, string actor)
{
    public async Task<IReadOnlyList<ScheduleStatus>> ListAsync(CancellationToken cancellationToken) =>
        [
            .. (await store.ListAsync(cancellationToken)).Schedules.Select(s => new ScheduleStatus
            {
                Name = s.Name,
                EventName = s.EventName,
                Expression = s.Expression,
                TimeZone = s.TimeZone,
                Enabled = s.Enabled,
                NextAt = s.NextAt,
                LastAt = s.LastAt,
            }),
        ];

    /// <summary>False if the schedule was already so. It then keeps its next tick, and nothing is recorded.</summary>
    public async Task<bool> ChangeAsync(
        string name,
        Action<ScheduleOptions> change,
        CancellationToken cancellationToken
    )
    {
        ArgumentNullException.ThrowIfNull(change);
        var (now, schedule) = await FindAsync(name, cancellationToken);
        var options = new ScheduleOptions(schedule.Expression)
        {
            TimeZone = schedule.TimeZone,
            Enabled = schedule.Enabled,
        };
        change(options);
        var changed = schedule with
        {
            Expression = options.Expression,
            TimeZone = options.TimeZone,
            Enabled = options.Enabled,
        };
        if (changed == schedule)
        {
            return false;
        }

        changed = changed with { NextAt = NextTick(options, now) };
        await repairs.RecordAsync(
            actor,
            "change schedule",
            $"{name}: {options.Expression} in {options.TimeZone}, {(options.Enabled ? "enabled" : "disabled")}",
            cancellationToken
        );
        await store.ChangeAsync(changed, cancellationToken);
        return true;
    }

    public async Task<Guid> TriggerAsync(string name, CancellationToken cancellationToken)
    {
        var (now, schedule) = await FindAsync(name, cancellationToken);
        await repairs.RecordAsync(actor, "trigger schedule", name, cancellationToken);
        Guid? id;
        while ((id = await store.RaiseTickAsync(schedule, now, schedule.NextAt, cancellationToken)) is null)
        {
            (now, schedule) = await FindAsync(name, cancellationToken);
        }

        commits.Signal();
        return id.Value;
    }

    private static DateTimeOffset? NextTick(ScheduleOptions options, DateTimeOffset now)
    {
        try
        {
            var timetable = new Timetable(options.Expression, options.TimeZone);
            return options.Enabled ? timetable.Next(now) : null;
        }
        catch (FormatException error)
        {
            throw new ArgumentException(error.Message, error);
        }
    }

    private async Task<(DateTimeOffset Now, StoredSchedule Schedule)> FindAsync(
        string name,
        CancellationToken cancellationToken
    )
    {
        var (now, schedules) = await store.ListAsync(cancellationToken);
        return (now, Names.Find("schedule", name, schedules, schedule => schedule.Name));
    }
}
