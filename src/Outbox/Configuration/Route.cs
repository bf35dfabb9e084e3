namespace Outbox.Configuration;

/// <summary>Ties a stored subscription to the code that runs its requests on this node.</summary>
internal sealed record Route(int SubscriptionId, int HandlerId, Guid HandlerUid, HandlerDefinition Handler);
