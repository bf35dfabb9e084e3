namespace Outbox.Chaos.Workload;

/// <param name="Failures">How many attempts the flaky handler fails.</param>
internal sealed record Noted(int Failures);

/// <param name="Failures">How many attempts the transactional handler fails, after it has saved.</param>
internal sealed record Paid(int Failures);

/// <summary>The follow-up that the transactional handler raises.</summary>
internal sealed record Receipted(Guid Payment);

/// <param name="Failures">How many attempts the ordered handlers fail, while the rest of the key must wait.</param>
internal sealed record Moved(int Failures);

/// <summary>Starts its saga, unless that has started, and counts.</summary>
internal sealed record Joined(string Saga);

/// <summary>Counts, and may have to wait for its saga's start.</summary>
/// <param name="Saga">Its id.</param>
/// <param name="Failures">How many attempts the step fails, after it has changed the state and saved.</param>
internal sealed record Counted(string Saga, int Failures);

/// <summary>The saga's timeout, set when its counter was at <paramref name="Count"/>.</summary>
internal sealed record Idled(int Count);

internal sealed class PlannedException() : Exception("This attempt was meant to fail.");
