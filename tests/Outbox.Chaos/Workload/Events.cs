namespace Outbox.Chaos.Workload;

/// <param name="Failures">How many attempts the flaky handler fails.</param>
internal sealed record Noted(int Failures);

/// <param name="Failures">How many attempts the transactional handler fails, after it has saved.</param>
internal sealed record Paid(int Failures);

/// <summary>The follow-up that the transactional handler raises.</summary>
internal sealed record Receipted(Guid Payment);

/// <param name="Failures">How many attempts the ordered handlers fail, while the rest of the key must wait.</param>
internal sealed record Moved(int Failures);

internal sealed class PlannedException() : Exception("This attempt was meant to fail.");
