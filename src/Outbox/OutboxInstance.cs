using System.Diagnostics.Metrics;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Logging;
using Outbox.Configuration;
using Outbox.Raising;
using Outbox.Scheduling;
using Outbox.Storage;
using Outbox.Telemetry;

namespace Outbox;

/// <summary>One context's outbox in one host: what raising and running have in common.</summary>
internal sealed class OutboxInstance
{
    private volatile bool _schemaFits;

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
        Events = new EventFactory(Settings, Time, Logger);
        Commits = new CommitSignal(Store.FanOut, Logger);
        OwnDatabase = new OwnDatabase(Contexts, Store.Schema, Logger);
        RaiseWarnings = new RaiseWarnings(Logger);
        ConnectionFailures = new ConnectionFailures(Store.Errors);
        Stats = new StatsCache(Store.Reports);
        Metrics = new Metrics(services.GetRequiredService<IMeterFactory>(), registration.ContextType.Name, Stats);
    }

    public IServiceProvider Services { get; }

    public Settings Settings { get; }

    public TimeProvider Time { get; }

    public ILogger Logger { get; }

    public ContextSource Contexts { get; }

    public IStore Store { get; }

    public EventFactory Events { get; }

    public CommitSignal Commits { get; }

    public OwnDatabase OwnDatabase { get; }

    public RaiseWarnings RaiseWarnings { get; }

    public ConnectionFailures ConnectionFailures { get; }

    public StatsCache Stats { get; }

    public Metrics Metrics { get; }

    public static IReadOnlyList<OutboxInstance> All(IServiceProvider services) =>
        [.. services.GetServices<Registration>().Select(registration => services.GetRequiredKeyedService<OutboxInstance>(registration.ContextType))];

    public async Task CheckSchemaOnceAsync(CancellationToken cancellationToken)
    {
        if (!_schemaFits)
        {
            await Migrator.CheckAsync(Store.Schema, cancellationToken);
            _schemaFits = true;
        }
    }
}
