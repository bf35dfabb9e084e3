using System.Diagnostics.Metrics;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Logging;
using Outbox.Configuration;
using Outbox.Hosting.Tenants;
using Outbox.Raising;
using Outbox.Running;
using Outbox.Storage;
using Outbox.Telemetry;

namespace Outbox.Hosting;

/// <summary>
/// Builds the parts of one context's outbox in one host that all of its databases share. Only hosting code sees it:
/// every other part gets what it needs in its constructor.
/// </summary>
internal sealed class OutboxInstance
{
    private readonly Registration _registration;

    /// <summary>
    /// With a database for each tenant, this one belongs to no tenant and never connects. It only writes SQL.
    /// </summary>
    private readonly OutboxDatabase _database;

    public OutboxInstance(Registration registration, IServiceProvider services)
    {
        _registration = registration;
        Services = services;
        Settings = SettingsBuilder.Build(registration, services);
        if (services.GetService<ManualScheduling>() is not null)
        {
            Settings.Options.Scheduler = SchedulerKind.None;
        }

        Time = services.GetService<TimeProvider>() ?? TimeProvider.System;
        Logger = new SafeLogger(services.GetRequiredService<ILoggerFactory>().CreateLogger("Outbox"));
        Slots = new SlotPool(Settings.Options.Workers, Settings.Options.SpareSlots);
        var warnings = new RaiseWarnings(Logger);
        var onRaise = registration.OnRaise is { } callback ? new OnRaiseCallback(callback, services, warnings) : null;
        Events = new EventFactory(Settings, Time, onRaise, warnings, Logger);
        _database = new OutboxDatabase(this, services.GetRequiredService<IServiceScopeFactory>());
        Tenants = registration.Tenants is { } source ? new TenantDatabases(this, source, _database.Store.Schema) : null;
        Metrics = new Metrics(services.GetRequiredService<IMeterFactory>(), ContextType.Name, StatsForGauges);
        var databases = (IServedDatabases?)Tenants ?? _database;
        Raising = new RaisingDependencies(Events, _database.Store.Events, _database.Store.Schema, databases, warnings)
        {
            Collectors = [.. registration.Collectors],
            Instances = services.GetService<KnownInstances>(),
        };
        SavingContext = new SavingContext(_database.Contexts);
        TransactionRaiser = new TransactionRaiser(Raising);
    }

    public IServiceProvider Services { get; }

    public Type ContextType => _registration.ContextType;

    public Settings Settings { get; }

    public TimeProvider Time { get; }

    public ILogger Logger { get; }

    public SlotPool Slots { get; }

    public EventFactory Events { get; }

    public RaisingDependencies Raising { get; }

    public TransactionRaiser TransactionRaiser { get; }

    public SavingContext SavingContext { get; }

    public Metrics Metrics { get; }

    /// <summary>It works on the connection that it is given, so one serves all databases.</summary>
    public ISagaStore Sagas => _database.Store.Sagas;

    public bool HasOnRaise => _registration.OnRaise is not null;

    /// <summary>Null for an outbox with one database.</summary>
    public TenantDatabases? Tenants { get; }

    /// <exception cref="OutboxException">It has one for each tenant.</exception>
    public OutboxDatabase Database =>
        Tenants is null
            ? _database
            : throw new OutboxException(
                $"The outbox of {ContextType.Name} has a database for each tenant, so it has no single IOutboxAdmin. "
                    + "Get one from ITenantDatabases.GetAdmin(tenant)."
            );

    public static IReadOnlyList<OutboxInstance> All(IServiceProvider services)
    {
        var contextTypes = services.GetServices<Registration>().Select(registration => registration.ContextType);
        return [.. contextTypes.Select(services.GetRequiredKeyedService<OutboxInstance>)];
    }

    public IStore CreateStore(IConnectionSource connections) =>
        _registration.CreateStore!(connections, Settings.Schema);

    public OutboxExtension CreateContextExtension() => new(Raising);

    public IHostScheduler CreateScheduler() =>
        Tenants is null ? new Scheduler(_database) : new TenantScheduler(Tenants);

    public Task MigrateAsync(CancellationToken cancellationToken) =>
        Tenants?.MigrateAllAsync(cancellationToken) ?? _database.MigrateAsync(cancellationToken);

    private OutboxStats[] StatsForGauges() =>
        Tenants?.StatsForGauges() ?? (_database.Stats.ForGauges() is { } stats ? [stats] : []);
}
