namespace Outbox.Storage;

/// <summary>A database's implementation of each role. Stores hold SQL and no policy.</summary>
internal interface IStore
{
    /// <summary>The EF Core provider that a context must use for this store.</summary>
    string ProviderName { get; }

    DatabaseErrors Errors { get; }

    ISchemaStore Schema { get; }

    IIntegrityStore Integrity { get; }

    IEventStore Events { get; }

    IConfigMapStore ConfigMap { get; }

    IFanOutStore FanOut { get; }

    IClaimStore Claims { get; }

    ITransactionStore Transactions { get; }

    IOutcomeStore Outcomes { get; }

    IWorkerStore Workers { get; }

    ITestStore Tests { get; }

    IScheduleStore Schedules { get; }

    IInboxStore Inboxes { get; }

    ISagaStore Sagas { get; }

    IReportStore Reports { get; }

    IRepairStore Repairs { get; }

    /// <summary>The same for a worker's own short steps, which a store may give less time than an operator's.</summary>
    IRepairStore Upkeep => Repairs;

    IDoctorStore Doctor { get; }

    IScriptStore Scripts { get; }
}
