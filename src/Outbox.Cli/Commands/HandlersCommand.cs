using System.CommandLine;
using Outbox.Cli.Connecting;
using Outbox.Cli.Input;
using Outbox.Cli.Output;
using Outbox.Common;

namespace Outbox.Cli.Commands;

internal static class HandlersCommand
{
    public static Command Create(Tool tool)
    {
        var since = new Option<string>("--since")
        {
            Description =
                "Only events raised since then: an age such as 2d, or an ISO 8601 time. "
                + "The default is every kept event.",
            HelpName = "when",
        };
        return tool.Define(
            new("handlers", "List handlers, and pause, resume, retire or backfill one.")
            {
                tool.Define(new("list", "List the handlers with their events and condition."), ListAsync),
                Change(tool, new("pause", "Stop every worker from starting a handler's requests."), PauseAsync),
                Change(tool, new("resume", "Undo a pause, and close an open circuit."), ResumeAsync),
                Change(tool, new("retire", "Stop making requests for a handler that was removed."), RetireAsync),
                Change(
                    tool,
                    new("backfill", "Run a handler for the kept events that it never had.") { since },
                    (run, outbox, handler) => BackfillAsync(run, outbox, handler, since)
                ),
            },
            ListAsync
        );
    }

    public static Cell Condition(HandlerStats handler)
    {
        (bool Holds, string Word)[] conditions =
        [
            (handler.Unserved, "unserved"),
            (handler.Paused, "paused"),
            (handler.CircuitOpen, "circuit open"),
            (handler.Blocking > 0, Words.Count(handler.Blocking, "blocked key")),
            (handler.Backfilling, "backfilling"),
            (handler.Events.Count == 0, "retired"),
        ];
        var words = string.Join(
            ", ",
            conditions.Where(condition => condition.Holds).Select(condition => condition.Word)
        );
        return words is "" ? "active" : new Cell(words, handler.Unserved ? Cell.Bad : Cell.Notable);
    }

    private static async Task ListAsync(Invocation run)
    {
        var outbox = await run.OpenAsync();
        var stats = await outbox.Admin.GetStatsAsync(run.Cancellation);
        run.Print(stats.Handlers, page => Draw(page, stats.Handlers));
    }

    private static void Draw(Page page, IReadOnlyList<HandlerStats> handlers)
    {
        if (handlers.Count == 0)
        {
            page.Line("There are no handlers. An application stores its handlers when it starts.");
            return;
        }

        page.Table(["HANDLER", "PENDING", "RUNNING", "DEAD", "CONDITION", "EVENTS"], handlers.Select(Row));
    }

    private static Cell[] Row(HandlerStats handler) =>
        [
            handler.Name,
            Cell.Number(handler.Pending),
            Cell.Number(handler.Running),
            Cell.Number(handler.Dead, Cell.Bad),
            Condition(handler),
            string.Join(", ", handler.Events),
        ];

    private static async Task<string> PauseAsync(Invocation run, Connection outbox, HandlerStats handler)
    {
        await outbox.Admin.PauseAsync(handler.Name, run.Cancellation);
        return $"Paused {handler.Name}. Its running requests finish, and the others wait.";
    }

    private static async Task<string> ResumeAsync(Invocation run, Connection outbox, HandlerStats handler)
    {
        await outbox.Admin.ResumeAsync(handler.Name, run.Cancellation);
        return $"Resumed {handler.Name}, with {Words.Count(handler.Pending, "pending request")}.";
    }

    private static async Task<string> RetireAsync(Invocation run, Connection outbox, HandlerStats handler)
    {
        await run.ConfirmAsync(
            $"Retire {handler.Name} in {outbox.Location}? It gets no requests for new events, "
                + "until a process that has it next starts."
        );
        await outbox.Admin.RetireAsync(handler.Name, run.Cancellation);
        var unfinished = handler.Pending + handler.Running + handler.Dead;
        return $"Retired {handler.Name}. It keeps {Words.Count(unfinished, "unfinished request")}.";
    }

    private static async Task<string> BackfillAsync(
        Invocation run,
        Connection outbox,
        HandlerStats handler,
        Option<string> since
    )
    {
        var start = Values.Past(run.Text(since), since.Name, await outbox.NowAsync(run.Cancellation));
        var events = start is null ? "every event" : $"every event since {Words.Time(start)}";
        await run.ConfirmAsync($"Run {handler.Name} for {events} that it never had, in {outbox.Location}?");
        await outbox.Admin.BackfillAsync(handler.Name, start, run.Cancellation);
        return $"Started a backfill of {handler.Name}. The workers carry it out.";
    }

    /// <summary>
    /// Defines a command that takes a handler's name. <paramref name="change"/> returns the sentence to print.
    /// </summary>
    private static Command Change(
        Tool tool,
        Command command,
        Func<Invocation, Connection, HandlerStats, Task<string>> change
    )
    {
        var name = new Argument<string>("handler") { Description = "The handler's name." };
        command.Add(name);
        return tool.Define(command, async run =>
        {
            var outbox = await run.OpenAsync();
            var stats = await outbox.Admin.GetStatsAsync(run.Cancellation);
            var handler = Names.Find("handler", run.Get(name), stats.Handlers, known => known.Name);
            var sentence = await change(run, outbox, handler);
            run.Print(new { Action = command.Name, HandlerName = handler.Name }, sentence);
        });
    }
}
