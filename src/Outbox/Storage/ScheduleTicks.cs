using System.Globalization;
using Outbox.Common;

namespace Outbox.Storage;

/// <summary>Gives a tick's event its id and headers, whether it fell due or an operator triggered it.</summary>
internal static class ScheduleTicks
{
    /// <summary>Returns the event's id, or null if another worker changed the schedule first.</summary>
    public static async Task<Guid?> RaiseTickAsync(
        this IScheduleStore store,
        StoredSchedule schedule,
        DateTimeOffset tick,
        DateTimeOffset? next,
        CancellationToken cancellationToken
    )
    {
        var id = Guid.CreateVersion7(tick);
        var headers = new Dictionary<string, string>
        {
            ["schedule"] = schedule.Name,
            ["scheduled-for"] = tick.UtcDateTime.ToString("O", CultureInfo.InvariantCulture),
        };
        var wasRaised = await store.FireAsync(
            schedule,
            next,
            id,
            EventHeaders.Write(headers, null)!,
            cancellationToken
        );
        return wasRaised ? id : null;
    }
}
