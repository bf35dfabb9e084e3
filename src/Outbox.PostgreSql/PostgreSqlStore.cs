using Outbox.Storage;
using Outbox.Storage.Sql;

namespace Outbox.PostgreSql;

internal sealed class PostgreSqlStore : IStore
{
    public PostgreSqlStore(IConnectionSource connections, string schema)
    {
        var database = new Database(connections, schema);
        var forWorker = database.ForWorker();
        var hint = new FanOutHint();
        var changeCheck = new ChangeCheck(database, hint);
        Integrity = new IntegrityStore(database, changeCheck);
        Schema = new SchemaStore(database);
        Events = new EventStore(database);
        ConfigMap = new ConfigMapStore(database);
        FanOut = new FanOutStore(forWorker, hint, changeCheck);
        Claims = new ClaimStore(forWorker);
        Transactions = new TransactionStore(forWorker);
        Outcomes = new OutcomeStore(forWorker);
        Workers = new WorkerStore(forWorker, hint, changeCheck, Errors);
        Tests = new TestStore(database);
        Schedules = new ScheduleStore(forWorker);
        Inboxes = new InboxStore(database);
        Sagas = new SagaStore(database);
        Reports = new ReportStore(new PostgreSqlDialect(database));
        Repairs = new RepairStore(database);
        Upkeep = new RepairStore(forWorker);
        Doctor = new DoctorStore(database);
        Scripts = new ScriptStore(database);
    }

    public string ProviderName => "Npgsql.EntityFrameworkCore.PostgreSQL";

    public DatabaseErrors Errors { get; } = new PostgreSqlErrors();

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

    public IRepairStore Upkeep { get; }

    public IDoctorStore Doctor { get; }

    public IScriptStore Scripts { get; }
}
