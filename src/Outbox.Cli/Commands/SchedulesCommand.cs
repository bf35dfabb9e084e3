using System.CommandLine;
using Outbox.Cli.Output;

namespace Outbox.Cli.Commands;

internal static class SchedulesCommand
{
    public static Command Create(Tool tool)
    {
        var expression = new Argument<string?>("expression")
        {
            Description = "A cron expression in quotes, a macro such as @daily, or '@every 15m'.",
            Arity = ArgumentArity.ZeroOrOne,
        };
        var zone = new Option<string>("--time-zone")
        {
            Description = "The time zone to read it in, such as Europe/Amsterdam.",
        };
        var name = new Argument<string>("schedule") { Description = "The schedule's name." };
        return tool.Define(
            new("schedules", "List schedules, and enable, disable, change or trigger one.")
            {
                tool.Define(new("list", "List the schedules with their next ticks."), ListAsync),
                tool.Define(new("enable", "Let a schedule tick again.") { name }, run =>
                    ChangeAsync(run, run.Get(name), options => options.Enabled = true)
                ),
                tool.Define(new("disable", "Stop a schedule from ticking.") { name }, run =>
                    ChangeAsync(run, run.Get(name), options => options.Enabled = false)
                ),
                tool.Define(
                    new("change", "Retime a schedule, until its timing is next changed in code.")
                    {
                        name,
                        expression,
                        zone,
                    },
                    run =>
                        (run.Get(expression) ?? run.Text(zone)) is null
                            ? throw ToolException.BadInput("Give a new expression, --time-zone, or both.")
                            : ChangeAsync(run, run.Get(name), options =>
                                (options.Expression, options.TimeZone) = (
                                    run.Get(expression) ?? options.Expression,
                                    run.Text(zone) ?? options.TimeZone
                                )
                            )
                ),
                tool.Define(new("trigger", "Raise a schedule's event now.") { name }, async run =>
                {
                    var id = await (await run.OpenAsync()).Admin.TriggerScheduleAsync(run.Get(name), run.Cancellation);
                    run.Print(
                        new { Schedule = run.Get(name), EventId = id },
                        $"Triggered {run.Get(name)}, which raised the event {id}."
                    );
                }),
            },
            ListAsync
        );
    }

    private static async Task ListAsync(Invocation run)
    {
        var schedules = await (await run.OpenAsync()).Admin.GetSchedulesAsync(run.Cancellation);
        run.Print(schedules, page =>
            _ = schedules.Count == 0 ? page.Line("There are no schedules.") : Draw(page, schedules)
        );
    }

    private static async Task ChangeAsync(Invocation run, string name, Action<ScheduleOptions> change)
    {
        var admin = (await run.OpenAsync()).Admin;
        await admin.ChangeScheduleAsync(name, change, run.Cancellation);
        var changed = (await admin.GetSchedulesAsync(run.Cancellation)).Single(schedule => schedule.Name == name);
        run.Print(changed, page => Draw(page, [changed]));
    }

    private static Page Draw(Page page, IEnumerable<ScheduleStatus> schedules) =>
        page.Table(
            ["SCHEDULE", "TIMING", "NEXT", "LAST", "EVENT"],
            schedules.Select(schedule =>
                new Cell[]
                {
                    schedule.Name,
                    $"{schedule.Expression} ({schedule.TimeZone})",
                    schedule.Enabled ? Words.Time(schedule.NextAt) : new Cell("disabled", Cell.Notable),
                    Words.Time(schedule.LastAt),
                    schedule.EventName,
                }
            )
        );
}
