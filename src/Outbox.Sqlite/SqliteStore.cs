using Outbox.Storage;
using Outbox.Storage.Sql;

namespace Outbox.Sqlite;

internal sealed class SqliteStore : IStore
{
    public SqliteStore(IConnectionSource connections)
    {
        var database = new Database(connections);
        var changeCheck = new ChangeCheck();
        Integrity = new IntegrityStore(database, changeCheck);
        Schema = new SchemaStore(database);
        Events = new EventStore();
        ConfigMap = new ConfigMapStore(database);
        FanOut = new FanOutStore(database, changeCheck);
        Claims = new ClaimStore(database);
        Transactions = new TransactionStore(database);
        Outcomes = new OutcomeStore(database);
        Workers = new WorkerStore(database, changeCheck);
        Tests = new TestStore(database);
        Schedules = new ScheduleStore(database);
        Inboxes = new InboxStore(database);
        Sagas = new SagaStore();
        Reports = new ReportStore(new SqliteDialect(database));
        Repairs = new RepairStore(database);
        Doctor = new DoctorStore(database);
        Scripts = new ScriptStore();
    }

    public string ProviderName => "Microsoft.EntityFrameworkCore.Sqlite";

    public DatabaseErrors Errors { get; } = new SqliteErrors();

    public ISchemaStore Schema { get; }

    public IIntegrityStore Integrity { get; }

    public IEventStore Events { get; }

    public IConfigMapStore ConfigMap { get; }

    public IFanOutStore FanOut { get; }

    public IClaimStore Claims { get; }

    public ITransactionStore Transactions { get; }

    public IOutcomeStore Outcomes { get; }

    public IWorkerStore Workers { get; }

    public ITestStore Tests { get; }

    public IScheduleStore Schedules { get; }

    public IInboxStore Inboxes { get; }

    public ISagaStore Sagas { get; }

    public IReportStore Reports { get; }

    public IRepairStore Repairs { get; }

    public IDoctorStore Doctor { get; }

    public IScriptStore Scripts { get; }
}
