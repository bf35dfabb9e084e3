namespace Outbox.Cli;

/// <summary>Ends a command with a message that names the cause and the fix.</summary>
internal sealed class ToolException(ExitCode code, string message) : Exception(message)
{
    public ExitCode Code => code;

    public static ToolException BadInput(string message) => new(ExitCode.BadInput, message);
}
