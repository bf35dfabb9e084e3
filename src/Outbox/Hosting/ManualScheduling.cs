namespace Outbox.Hosting;

/// <summary>
/// When this is a registered service, no outbox in the host starts background work: a test drives them instead.
/// </summary>
internal sealed class ManualScheduling;
