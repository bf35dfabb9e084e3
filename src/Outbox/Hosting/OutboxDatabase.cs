using System.Data.Common;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Logging;
using Outbox.Administration;
using Outbox.Configuration;
using Outbox.Handlers;
using Outbox.Loops;
using Outbox.Raising;
using Outbox.Recording;
using Outbox.Running;
using Outbox.Storage;
using Outbox.Telemetry;

namespace Outbox.Hosting;

/// <summary>Builds the parts of an outbox that belong to one database. Most outboxes have only one.</summary>
internal sealed class OutboxDatabase : IServedDatabases
{
    /// <summary>A tenant's database is asked less often, or it would never be idle.</summary>
    private static readonly TimeSpan TenantSchedulePoll = TimeSpan.FromMinutes(5);

    private readonly ConnectionFailures _connectionFailures;
    private readonly FullDisk _fullDisk = new();

    /// <param name="outbox">The parts that all of its databases share.</param>
    /// <param name="scopes">Makes the scopes whose contexts connect to it.</param>
    /// <param name="tenant">Whose it is, if each tenant has one.</param>
    public OutboxDatabase(OutboxInstance outbox, IServiceScopeFactory scopes, string? tenant = null)
    {
        Outbox = outbox;
        Tenant = tenant;
        Logger = tenant is null ? outbox.Logger : new SafeLogger(new TenantLogger(outbox.Logger, tenant));
        Contexts = new ContextSource(scopes, outbox.ContextType);
        Store = outbox.CreateStore(Contexts);
        Commits = new CommitSignal(Store.FanOut, Logger);
        OwnDatabase = new OwnDatabase(Contexts, Store.Schema, Logger);
        Stats = new StatsCache(Store.Reports);
        Schedules = new DeclaredSchedules(Store.Schedules, Settings.Schedules, outbox.Events);
        _connectionFailures = new ConnectionFailures(Store.Errors);
    }

    public OutboxInstance Outbox { get; }

    public Settings Settings => Outbox.Settings;

    public string? Tenant { get; }

    public ILogger Logger { get; }

    public ContextSource Contexts { get; }

    public IStore Store { get; }

    public CommitSignal Commits { get; }

    public OwnDatabase OwnDatabase { get; }

    public StatsCache Stats { get; }

    public DeclaredSchedules Schedules { get; }

    /// <summary>
    /// Code that seeds a database before the host starts does not know that its entities' events are stored.
    /// </summary>
    public bool MayCreateSchema =>
        Settings.Options.MigrateOnStart && (OwnDatabase.Location is not null || Outbox.Raising.Collectors.Length > 0);

    public CommitSignal CommitsOf(DbConnection connection) => Commits;

    public ConnectionFailures FailuresOf(DbConnection connection) => _connectionFailures;

    public async Task<CommitSignal?> FindAsync(DbTransaction transaction, CancellationToken cancellationToken) =>
        await OwnDatabase.HasAsync(transaction, cancellationToken).ConfigureAwait(false) ? Commits : null;

    public void NoteSave(DbConnection connection) => OwnDatabase.WarnIfOther(connection);

    public async Task CreateSchemaAsync(DbConnection connection, CancellationToken cancellationToken)
    {
        await Migrator.CheckNoRestoreIsUnderWayAsync(Store.Schema, Store.Integrity, cancellationToken);
        await MigrateAsync(cancellationToken);
    }

    /// <summary>A tenant's database is the application's to create, so it is an error if there is none.</summary>
    public async Task MigrateAsync(CancellationToken cancellationToken)
    {
        if (Tenant is not null)
        {
            await OwnDatabase.LocateAsync(cancellationToken);
        }

        await Migrator.MigrateAsync(Store.Schema, cancellationToken);
    }

    public ScheduleTicker CreateTicker(WakeUps wakeUps) =>
        new(Store.Schedules, Schedules, Tenant is null ? Settings.Options.PollInterval : TenantSchedulePoll, wakeUps);

    public DeadRequestReporter CreateDeadRequestReporter() => new(Contexts.Scopes, Logger);

    /// <param name="worker">The worker's id.</param>
    /// <param name="heartbeatFailedSince">Tells a handler's own database errors from an outage.</param>
    /// <param name="reportProgress">Takes the handlers' progress reports.</param>
    public HandlerRunner CreateRunner(
        int worker,
        Func<TimeSpan, Task<bool>> heartbeatFailedSince,
        Action<Progress> reportProgress
    )
    {
        var scopes = new HandlerScopes(Contexts.Scopes, Logger);
        var secondContexts = new Lazy<SecondContextServices?>(
            () => SecondContextServices.Find(Contexts.Scopes, Contexts.ContextType),
            LazyThreadSafetyMode.PublicationOnly
        );
        var transaction = new HandlerTransaction(
            Store.Transactions,
            Store.Errors,
            worker,
            Contexts,
            secondContexts,
            OwnDatabase,
            Logger
        );
        var outages = new OutageJudge(Store.Errors, _connectionFailures, heartbeatFailedSince, _fullDisk, Logger);
        return new HandlerRunner(
            Settings.Serializer,
            Settings.Middleware,
            scopes,
            transaction,
            outages,
            reportProgress,
            Outbox.Metrics,
            Logger
        );
    }

    public Recorder CreateRecorder(
        int worker,
        DeadRequestReporter deadRequests,
        ActivityWriter activity,
        WakeUps wakeUps
    ) =>
        new(
            new OutcomeWriter(Store.Outcomes, Store.Errors, worker),
            deadRequests,
            activity,
            wakeUps,
            Outbox.Metrics,
            Logger
        );

    public OutboxAdmin CreateAdmin() =>
        new(
            Store.Reports,
            Store.Repairs,
            Store.Schedules,
            new SchemaCheck(Store.Schema),
            Commits,
            Settings.Options.MaxPayloadBytes,
            OutboxAdmin.DefaultActor,
            Tenant
        );

    public OutboxHealthCheck CreateHealthCheck(Scheduler scheduler) =>
        new(
            scheduler,
            () => scheduler.Problems.Append(_fullDisk.Problem),
            Store.Errors,
            Store.Reports,
            Store.Integrity,
            Stats,
            Settings.Options.HealthyLag
        );
}
