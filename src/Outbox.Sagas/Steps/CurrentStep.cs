using Outbox.Storage;

namespace Outbox.Sagas;

/// <summary>What a step has learned inside its transaction, for the code that runs after it in its scope.</summary>
internal sealed class CurrentStep
{
    public (PlannedStep Step, BegunStep Begun)? Known { get; set; }
}
