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
                Change(
                    tool,
                    new("pause", "Stop every worker from starting a handler's requests."),
                    async (run, outbox, handler) =>
                    {
                        await outbox.Admin.PauseAsync(handler.Name, run.Cancellation);
                        return $"Paused {handler.Name}. Its running requests finish, and the others wait.";
                    }
                ),
                Change(tool, new("resume", "Undo a pause, and close an open circuit."), async (run, outbox, handler) =>
                {
                    await outbox.Admin.ResumeAsync(handler.Name, run.Cancellation);
                    return $"Resumed {handler.Name}, with {Words.Count(handler.Pending, "pending request")}.";
                }),
                Change(
                    tool,
                    new("retire", "Stop making requests for a handler that was removed."),
                    async (run, outbox, handler) =>
                    {
                        await run.ConfirmAsync(
                            $"Retire {handler.Name} in {outbox.Location}? It gets no requests for new events, "
                                + "until a process that has it next starts."
                        );
                        await outbox.Admin.RetireAsync(handler.Name, run.Cancellation);
                        return $"Retired {handler.Name}. It keeps {Words.Count(handler.Pending + handler.Running + handler.Dead, "unfinished request")}.";
                    }
                ),
                Change(
                    tool,
                    new("backfill", "Run a handler for the kept events that it never had.") { since },
                    async (run, outbox, handler) =>
                    {
                        var start = Values.Past(run.Text(since), since.Name, await outbox.NowAsync(run.Cancellation));
                        await run.ConfirmAsync(
                            $"Run {handler.Name} for every "
                                + $"event{(start is null ? "" : $" since {Words.Time(start)}")} that it never "
                                + $"had, in {outbox.Location}?"
                        );
                        await outbox.Admin.BackfillAsync(handler.Name, start, run.Cancellation);
                        return $"Started a backfill of {handler.Name}. The workers carry it out.";
                    }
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
        var handlers = (await (await run.OpenAsync()).Admin.GetStatsAsync(run.Cancellation)).Handlers;
        run.Print(handlers, page =>
            _ =
                handlers.Count == 0
                    ? page.Line("There are no handlers. An application stores its handlers when it starts.")
                    : page.Table(
                        ["HANDLER", "PENDING", "RUNNING", "DEAD", "CONDITION", "EVENTS"],
                        handlers.Select(handler =>
                            new Cell[]
                            {
                                handler.Name,
                                Cell.Number(handler.Pending),
                                Cell.Number(handler.Running),
                                Cell.Number(handler.Dead, Cell.Bad),
                                Condition(handler),
                                string.Join(", ", handler.Events),
                            }
                        )
                    )
        );
    }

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
            var handler = Names.Find(
                "handler",
                run.Get(name),
                (await outbox.Admin.GetStatsAsync(run.Cancellation)).Handlers,
                known => known.Name
            );
            run.Print(new { Action = command.Name, HandlerName = handler.Name }, await change(run, outbox, handler));
        });
    }
}
