using Outbox.Configuration;
using Outbox.Storage;

namespace Outbox.Leases;

/// <summary>A request that this worker has leased, from its claim until its outcome is recorded.</summary>
internal sealed record HeldRequest(ClaimedRequest Request, Route Route, ClaimTracker.Claim Claim)
{
    public HandlerOptions Options => Route.Handler.Options;

    /// <summary>The event's own tenant, or else the one whose database it is in.</summary>
    public string? Tenant => Request.Event.Tenant ?? Route.DatabaseTenant;

    /// <summary>A saga's requests queue for a key of its own, whatever their events have.</summary>
    public bool MayHoldKey => Route.Handler.IsSaga || (Claim.HasKeys && Request.Event.Key is not null);

    public bool IsSuspect => Request.Crashes >= ClaimedRequest.CrashesBeforeIsolation;
}
