namespace Outbox.RollingDeploy.Worker;

internal sealed record OrderPlaced(int Number, Guid Customer, DateTimeOffset At, string Note, List<OrderLine> Lines);

internal sealed record OrderLine(string Product, decimal Price, DayOfWeek? Delivery);

internal sealed record StockMoved(int Quantity, bool FailsOnce);

internal sealed record ReminderDue(int Order);

internal sealed record WebhookReceived(string Sender);

internal sealed record PageViewed(string Path);

/// <summary>Raised by the schedule.</summary>
internal sealed record ReportDue(string Report);

/// <summary>Canceled before it is due.</summary>
internal sealed record TrialEnded(string Plan);

/// <summary>Its handler never finishes on the worker that it names.</summary>
internal sealed record ExportStarted(string HeldBy);

internal sealed record ImportStarted(string File);
