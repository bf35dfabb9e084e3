using Outbox.Loops;
using Outbox.Storage;

namespace Outbox.Raising;

/// <summary>
/// What the hooks inside a context need. EF Core builds those, so this reaches them in the context's options.
/// </summary>
internal sealed record RaisingDependencies(
    EventFactory Events,
    IEventStore Store,
    ISchemaStore Schema,
    IIntegrityStore Integrity,
    CommitSignal Commits,
    OwnDatabase OwnDatabase,
    RaiseWarnings Warnings,
    ConnectionFailures ConnectionFailures,
    bool MayMigrate
);
