using System.CommandLine;
using System.CommandLine.Help;
using Outbox.Cli.Commands;
using Outbox.Cli.Connecting;
using Outbox.Cli.Output;
using Outbox.Common;

namespace Outbox.Cli;

/// <summary>Reads the command line, runs the command, and is the one place where errors are printed.</summary>
internal sealed class Tool(Terminal terminal, Secrets secrets)
{
    private readonly CommonOptions _common = new();

    public static Task<int> RunAsync(string[] arguments, Terminal terminal, CancellationToken cancellationToken) =>
        new Tool(terminal, new Secrets(arguments)).DispatchAsync(arguments, cancellationToken);

    /// <summary>Makes <paramref name="run"/> what the command does.</summary>
    public Command Define(Command command, Func<Invocation, Task> run)
    {
        command.SetAction(
            async (arguments, cancellationToken) =>
            {
                await using var invocation = new Invocation(arguments, _common, terminal, secrets, cancellationToken);
                await run(invocation);
            }
        );
        return command;
    }

    private static string DescribeError(ParseResult parsed)
    {
        var command = parsed.CommandResult.Command;
        if (parsed.UnmatchedTokens is [var unknown, ..])
        {
            var options = command.Options.Concat(parsed.RootCommandResult.Command.Options);
            List<string> known = unknown.StartsWith('-')
                ? [.. options.Select(option => option.Name)]
                : [.. command.Subcommands.Select(subcommand => subcommand.Name)];
            var advice = known.Count > 0 ? Names.Suggest(unknown, known) : "See --help.";
            return $"'{unknown}' is not an option or argument of '{command.Name}'. {advice}";
        }

        if (command is { Action: null, Subcommands.Count: > 0 })
        {
            var subcommands = string.Join(", ", command.Subcommands.Select(subcommand => subcommand.Name));
            return $"'{command.Name}' needs a command: {subcommands}. See --help.";
        }

        return $"{parsed.Errors[0].Message} See --help.";
    }

    private async Task<int> DispatchAsync(string[] arguments, CancellationToken cancellationToken)
    {
        var root = new Command("outbox", "Migrate, watch and repair an outbox. It needs only the database.")
        {
            StatusCommand.Create(this),
            DeadCommand.Create(this),
            PendingCommand.Create(this),
            EventsCommand.Create(this),
            SagasCommand.Create(this),
            HandlersCommand.Create(this),
            SchedulesCommand.Create(this),
            RaiseCommand.Create(this),
            ChangesCommand.Create(this),
            DoctorCommand.Create(this),
            MigrateCommand.Create(this),
            _common.Database,
            _common.Schema,
            _common.Json,
            _common.Yes,
            _common.Actor,
            new HelpOption(),
            new VersionOption(),
        };

        try
        {
            // Response files are off, or the schedule @daily would be read as the name of a file.
            var parsed = root.Parse(
                arguments is [] ? ["--help"] : arguments,
                new ParserConfiguration { ResponseFileTokenReplacer = null, EnablePosixBundling = false }
            );
            if (parsed.Errors.Count > 0)
            {
                throw ToolException.BadInput(DescribeError(parsed));
            }

            var configuration = new InvocationConfiguration
            {
                Output = terminal.Output,
                Error = terminal.Error,
                EnableDefaultExceptionHandler = false,
                ProcessTerminationTimeout = null,
            };
            return await parsed.InvokeAsync(configuration, cancellationToken);
        }
        catch (Exception error)
        {
            var (code, message) =
                cancellationToken.IsCancellationRequested && error is not ToolException
                    ? (ExitCode.Interrupted, "Interrupted.")
                    : Failures.Explain(error);
            await terminal.Error.WriteLineAsync(SafeText.Line($"outbox: {secrets.Hide(message)}"));
            return (int)code;
        }
    }
}
