using System.Text.Json;

namespace Outbox.RollingDeploy.Worker;

/// <summary>One line of a worker's output: a log message of the outbox, or the answer to a command.</summary>
public sealed record Message(string Name, string Text, bool IsWarning = false, string Error = null)
{
    /// <summary>The message of each error that a handler throws on purpose.</summary>
    public const string PlannedFailure = "This failure is part of the workload.";

    public void Print() => Console.WriteLine(JsonSerializer.Serialize(this));
}
