using System.CommandLine;

namespace Outbox.Cli.Commands;

internal static class DeadCommand
{
    public static Command Create(Tool tool) =>
        new("dead", "Look at dead requests, and replay, cancel or purge them.")
        {
            DeadListCommand.Create(tool),
            DeadShowCommand.Create(tool),
            DeadChangeCommand.Replay(tool),
            DeadChangeCommand.Cancel(tool),
            DeadChangeCommand.Purge(tool),
        };
}
