using System.Diagnostics.Metrics;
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

/// <summary>
/// Builds the parts of one context's outbox in one host. Only hosting code sees it: every other part gets what it
/// needs in its constructor.
/// </summary>
internal sealed class OutboxInstance
{
    private readonly ConnectionFailures _connectionFailures;
    private readonly StatsCache _stats;
    private readonly EventFactory _events;

    public OutboxInstance(Registration registration, IServiceProvider services)
    {
        Services = services;
        Settings = SettingsBuilder.Build(registration, services);
        if (services.GetService<ManualScheduling>() is not null)
        {
            Settings.Options.Scheduler = SchedulerKind.None;
        }

        Time = services.GetService<TimeProvider>() ?? TimeProvider.System;
        Logger = new SafeLogger(services.GetRequiredService<ILoggerFactory>().CreateLogger("Outbox"));
        Contexts = new ContextSource(services, registration.ContextType);
        Store = registration.CreateStore!(Contexts);
        Commits = new CommitSignal(Store.FanOut, Logger);
        OwnDatabase = new OwnDatabase(Contexts, Store.Schema, Logger);
        _connectionFailures = new ConnectionFailures(Store.Errors);
        _events = new EventFactory(Settings, Time, Logger);
        _stats = new StatsCache(Store.Reports);
        Metrics = new Metrics(services.GetRequiredService<IMeterFactory>(), registration.ContextType.Name, _stats);
        Schedules = new DeclaredSchedules(Store.Schedules, Settings.Schedules, _events);
    }

    public IServiceProvider Services { get; }

    public Settings Settings { get; }

    public TimeProvider Time { get; }

    public ILogger Logger { get; }

    public ContextSource Contexts { get; }

    public IStore Store { get; }

    public CommitSignal Commits { get; }

    public OwnDatabase OwnDatabase { get; }

    public Metrics Metrics { get; }

    public DeclaredSchedules Schedules { get; }

    public static IReadOnlyList<OutboxInstance> All(IServiceProvider services)
    {
        var contextTypes = services.GetServices<Registration>().Select(registration => registration.ContextType);
        return [.. contextTypes.Select(services.GetRequiredKeyedService<OutboxInstance>)];
    }

    public OutboxExtension CreateContextExtension() =>
        new(
            new RaisingDependencies(
                _events,
                Store.Events,
                Store.Schema,
                Store.Integrity,
                Commits,
                OwnDatabase,
                new RaiseWarnings(Logger),
                _connectionFailures,
                Settings.Options.MigrateOnStart
            )
        );

    public ScheduleTicker CreateTicker(WakeUps wakeUps) =>
        new(Store.Schedules, Schedules, Settings.Options.PollInterval, wakeUps);

    /// <param name="worker">The worker's id.</param>
    /// <param name="heartbeatFailedSince">Tells a handler's own database errors from an outage.</param>
    /// <param name="reportProgress">Takes the handlers' progress reports.</param>
    public HandlerRunner CreateRunner(
        int worker,
        Func<TimeSpan, Task<bool>> heartbeatFailedSince,
        Action<Progress> reportProgress
    )
    {
        var scopes = new HandlerScopes(Services.GetRequiredService<IServiceScopeFactory>(), Logger);
        var secondContexts = new Lazy<SecondContextServices?>(
            () => SecondContextServices.Find(Services, Contexts.ContextType),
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
        var outages = new OutageJudge(Store.Errors, _connectionFailures, heartbeatFailedSince);
        return new HandlerRunner(
            Settings.Serializer,
            Settings.Middleware,
            scopes,
            transaction,
            outages,
            reportProgress,
            Metrics,
            Logger
        );
    }

    public Recorder CreateRecorder(
        int worker,
        DeadRequestReporter deadRequests,
        ActivityWriter activity,
        WakeUps wakeUps
    ) => new(new OutcomeWriter(Store.Outcomes, Store.Errors, worker), deadRequests, activity, wakeUps, Metrics, Logger);

    public OutboxAdmin CreateAdmin() =>
        new(
            Store.Reports,
            Store.Repairs,
            Store.Schedules,
            new SchemaCheck(Store.Schema),
            Commits,
            OutboxAdmin.DefaultActor
        );

    public OutboxHealthCheck CreateHealthCheck(Scheduler scheduler) =>
        new(scheduler, () => scheduler.Problems, Store.Reports, Store.Integrity, _stats, Settings.Options.HealthyLag);
}
