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
                    run => RetimeAsync(run, run.Get(name), run.Get(expression), zone)
                ),
                tool.Define(new("trigger", "Raise a schedule's event now.") { name }, run =>
                    TriggerAsync(run, run.Get(name))
                ),
            },
            ListAsync
        );
    }

    private static async Task ListAsync(Invocation run)
    {
        var outbox = await run.OpenAsync();
        var schedules = await outbox.Admin.GetSchedulesAsync(run.Cancellation);
        run.Print(schedules, page => Draw(page, schedules));
    }

    private static Task RetimeAsync(Invocation run, string name, string? expression, Option<string> zone)
    {
        if (expression is null && run.Text(zone) is null)
        {
            throw ToolException.BadInput("Give a new expression, --time-zone, or both.");
        }

        return ChangeAsync(run, name, options =>
        {
            options.Expression = expression ?? options.Expression;
            options.TimeZone = run.Text(zone) ?? options.TimeZone;
        });
    }

    private static async Task TriggerAsync(Invocation run, string name)
    {
        var outbox = await run.OpenAsync();
        var id = await outbox.Admin.TriggerScheduleAsync(name, run.Cancellation);
        run.Print(new { Schedule = name, EventId = id }, $"Triggered {name}, which raised the event {id}.");
    }

    private static async Task ChangeAsync(Invocation run, string name, Action<ScheduleOptions> change)
    {
        var admin = (await run.OpenAsync()).Admin;
        await admin.ChangeScheduleAsync(name, change, run.Cancellation);
        var changed = (await admin.GetSchedulesAsync(run.Cancellation)).Single(schedule => schedule.Name == name);
        run.Print(changed, page => Draw(page, [changed]));
    }

    private static void Draw(Page page, IReadOnlyList<ScheduleStatus> schedules)
    {
        if (schedules.Count == 0)
        {
            page.Line("There are no schedules.");
            return;
        }

        page.Table(["SCHEDULE", "TIMING", "NEXT", "LAST", "EVENT"], schedules.Select(Row));
    }

    private static Cell[] Row(ScheduleStatus schedule) =>
        [
            schedule.Name,
            $"{schedule.Expression} ({schedule.TimeZone})",
            schedule.Enabled ? Words.Time(schedule.NextAt) : new Cell("disabled", Cell.Notable),
            Words.Time(schedule.LastAt),
            schedule.EventName,
        ];
}
