namespace Outbox.Handlers;

/// <summary>What a handler has reported of one run.</summary>
internal sealed record Progress(long RequestId, long Lease, double Fraction, string? Message);
