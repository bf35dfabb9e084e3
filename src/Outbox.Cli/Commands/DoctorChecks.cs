using Outbox.Cli.Output;
using Outbox.Storage;

namespace Outbox.Cli.Commands;

/// <summary>
/// The doctor's checks that are the same on every store. A problem stops work; a warning waits for a person's decision.
/// </summary>
internal static class DoctorChecks
{
    public static IEnumerable<Finding> Of(
        OutboxStats stats,
        IReadOnlyList<WorkerStatus> workers,
        IReadOnlyList<ScheduleStatus> schedules,
        TimeSpan maxAge
    ) =>
        [
            .. Finding.OrOk(
                "workers",
                $"{Words.Count(workers.Count(worker => worker.Alive), "live worker")}.",
                LostWorkers(workers, stats.Now)
            ),
            .. Finding.OrOk(
                "handlers",
                $"{Words.Count(stats.Handlers.Count, "handler")}, none unserved or held up.",
                stats.Handlers.SelectMany(Handler)
            ),
            .. Finding.OrOk(
                "backlog",
                $"Nothing has waited for longer than {Words.Duration(maxAge)}.",
                Backlog(stats, maxAge)
            ),
            .. Finding.OrOk(
                "dead",
                "There are no dead requests.",
                stats.Handlers.Where(handler => handler.Dead > 0).Select(Dead)
            ),
            .. Finding.OrOk(
                "schedules",
                $"{Words.Count(schedules.Count, "schedule")}, none overdue.",
                OverdueSchedules(schedules, stats.Now, maxAge)
            ),
        ];

    public static IEnumerable<Finding> Integrity(IReadOnlyList<Damage> repairable, Damage? loss)
    {
        const string Check = "integrity";
        var findings = repairable
            .Select(damage => new Finding(
                Check,
                Severity.Problem,
                damage.Cause,
                $"Start a worker, which repairs it if it may, or run: {damage.Statement}"
            ))
            .ToList();
        if (loss is not null)
        {
            findings.Add(
                new Finding(
                    Check,
                    Severity.Problem,
                    loss.Cause,
                    $"Restore the rows, or give the requests up: {loss.Statement}"
                )
            );
        }

        return Finding.OrOk(Check, "The outbox's own rows and sequences fit together.", findings);
    }

    private static IEnumerable<Finding> LostWorkers(IReadOnlyList<WorkerStatus> workers, DateTimeOffset now) =>
        workers
            .Where(worker => !worker.Alive && !worker.Stopped)
            .Select(worker => new Finding(
                "workers",
                Severity.Warning,
                $"{worker.Name} crashed, froze or lost the database {Words.Ago(worker.LeaseEndsAt, now)}.",
                "Its log says why."
            ));

    private static IEnumerable<Finding> OverdueSchedules(
        IReadOnlyList<ScheduleStatus> schedules,
        DateTimeOffset now,
        TimeSpan maxAge
    ) =>
        schedules
            .Where(schedule => schedule.Enabled && now - schedule.NextAt > maxAge)
            .Select(schedule => new Finding(
                "schedules",
                Severity.Warning,
                $"{schedule.Name} was due {Words.Ago(schedule.NextAt, now)}.",
                "Start a process that declares it, or use 'outbox schedules disable'."
            ));

    private static IEnumerable<Finding> Handler(HandlerStats handler)
    {
        if (handler.Unserved)
        {
            yield return new(
                "handlers",
                Severity.Problem,
                $"No live worker has {handler.Name}.",
                "Start a process that has it or, if it was removed, use 'outbox handlers retire'."
            );
        }

        if (handler.Paused)
        {
            yield return new(
                "handlers",
                Severity.Warning,
                $"{handler.Name} is paused, with {Words.Count(handler.Pending, "pending request")}.",
                "'outbox changes' shows who paused it."
            );
        }

        if (handler.CircuitOpen)
        {
            yield return new(
                "handlers",
                Severity.Warning,
                $"The circuit of {handler.Name} is open.",
                "It closes when a probe succeeds. 'outbox status' shows the error."
            );
        }
    }

    private static IEnumerable<Finding> Backlog(OutboxStats stats, TimeSpan maxAge)
    {
        if (stats.OldestUnprocessedAge > maxAge)
        {
            yield return new(
                "backlog",
                Severity.Problem,
                $"{Words.Count(stats.Unprocessed, "event")} to fan out, the oldest for "
                    + $"{Words.Duration(stats.OldestUnprocessedAge)}.",
                "Start a worker, or look in the workers' logs for why fan-out fails."
            );
        }

        var late = stats.Handlers.Where(handler =>
            handler.OldestDueAge > maxAge && !handler.Paused && !handler.Unserved
        );
        foreach (var handler in late)
        {
            yield return new(
                "backlog",
                Severity.Warning,
                $"{handler.Name} has {Words.Count(handler.Pending, "pending request")}, "
                    + $"the oldest due for {Words.Duration(handler.OldestDueAge)}.",
                "It is slow, limited or behind a blocked key."
            );
        }
    }

    private static Finding Dead(HandlerStats handler)
    {
        var blocked = handler.Blocking > 0 ? $", and {Words.Count(handler.Blocking, "key")} blocked by them" : "";
        return new(
            "dead",
            handler.Blocking > 0 ? Severity.Problem : Severity.Warning,
            $"{handler.Name} has {Words.Count(handler.Dead, "dead request")}{blocked}.",
            "'outbox dead list --group' shows why. Replay or cancel them."
        );
    }
}
