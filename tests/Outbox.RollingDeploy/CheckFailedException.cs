namespace Outbox.RollingDeploy;

/// <summary>The deploy went wrong. The message says how, so it is shown without a stack trace.</summary>
internal sealed class CheckFailedException(string message) : Exception(message);
