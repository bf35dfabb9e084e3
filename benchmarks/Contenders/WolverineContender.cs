using JasperFx;
using JasperFx.CodeGeneration;
using Microsoft.EntityFrameworkCore;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Outbox.Benchmarks.Nodes;
using Outbox.Benchmarks.Workload;
using Wolverine;
using Wolverine.EntityFrameworkCore;
using Wolverine.Postgresql;
using Wolverine.RDBMS;
using Wolverine.Runtime;

namespace Outbox.Benchmarks.Contenders;

internal sealed class WolverineContender : Contender
{
    public override string Key => "wolverine";

    public override string Name => "Wolverine";

    public override Type Library => typeof(WolverineOptions);

    public override string Settings =>
        "Durable local queues, one per handler (`MultipleHandlerBehavior.Separated`, "
        + "`MessageIdentity.IdAndDestination`), "
        + "`MaximumParallelMessages(8)`, `DurabilityMode.Solo`, the EF Core outbox and transactional middleware. "
        + "Handler code is generated ahead of time (`TypeLoadMode.Static`), so no compiler is in memory. "
        + "Its backlog is in the inbox table; for a drain, `MaximumParallelMessages(32)`, `RecoveryBatchSize = 1000`, "
        + "and recovery starts at once and polls every 100 ms.";

    public override string UnfinishedSql =>
        "select exists (select from wolverine.wolverine_incoming_envelopes where status <> 'Handled')";

    public override string SchemaSql => SagaDb.SagaTable;

    /// <summary>
    /// Rewrites the generated handler adapters. They go stale when the handlers or Wolverine's version change.
    /// </summary>
    public static Task<int> GenerateCodeAsync(string directory)
    {
        var builder = Host.CreateApplicationBuilder();
        Configure(builder, new NodeSettings("Host=localhost"), o =>
        {
            o.UseRuntimeCompilation();
            o.CodeGeneration.TypeLoadMode = TypeLoadMode.Dynamic;
            o.CodeGeneration.GeneratedCodeOutputPath = Path.GetFullPath(directory);
        });
        return builder.Build().RunJasperFxCommands(["codegen", "write"]);
    }

    public override void Configure(HostApplicationBuilder builder, NodeSettings settings) =>
        Configure(builder, settings, o => o.CodeGeneration.TypeLoadMode = TypeLoadMode.Static);

    // A paused durable queue still stores what it is sent, which is how Wolverine comes to have a backlog.
    public override async Task StartedAsync(IServiceProvider services, NodeSettings settings)
    {
        if (settings.Worker)
        {
            return;
        }

        var runtime = services.GetRequiredService<IWolverineRuntime>();
        foreach (var envelope in runtime.RoutingFor(typeof(OrderPlaced)).RouteForPublish(OrderPlaced.Create(0), null))
        {
            await runtime.Endpoints.FindListenerCircuit(envelope.Destination!)!.PauseAsync(TimeSpan.FromHours(1));
        }
    }

    public override async Task SaveAsync(IServiceProvider scope, ShopDb db, OrderPlaced e, NodeSettings settings)
    {
        var outbox = scope.GetRequiredService<IDbContextOutbox<ShopDb>>();
        await outbox.PublishAsync<object>(
            settings.Handlers switch
            {
                HandlerKind.Transactional => new OrderPaid(e.OrderId, e.Number, e.SavedAt, e.Note),
                HandlerKind.Saga => new CheckoutStarted(Guid.NewGuid(), e),
                HandlerKind.SagaWithWrites => new BillingStarted(Guid.NewGuid(), e),
                _ => e,
            }
        );
        await outbox.SaveChangesAndFlushMessagesAsync();
    }

    private static void Configure(
        HostApplicationBuilder builder,
        NodeSettings settings,
        Action<WolverineOptions> codeGeneration
    )
    {
        builder.Services.AddDbContextWithWolverineIntegration<ShopDb>(
            o => o.UseNpgsql(settings.ConnectionString),
            "wolverine"
        );
        builder.Services.AddDbContextWithWolverineIntegration<SagaDb>(
            o => o.UseNpgsql(settings.ConnectionString),
            "wolverine"
        );
        builder.Services.AddWolverine(ExtensionDiscovery.ManualOnly, o =>
        {
            o.ApplicationAssembly = typeof(WolverineContender).Assembly;
            o.PersistMessagesWithPostgresql(settings.ConnectionString, "wolverine");
            o.UseEntityFrameworkCoreTransactions();
            o.AddSagaType<WolverineCheckout>();
            o.MultipleHandlerBehavior = MultipleHandlerBehavior.Separated;
            o.Policies.UseDurableLocalQueues();
            o.Policies.AllLocalQueues(queue => queue.MaximumParallelMessages(settings.Draining ? 32 : 8));
            o.Durability.Mode = DurabilityMode.Solo;
            o.Durability.MessageIdentity = MessageIdentity.IdAndDestination;
            if (settings.Draining)
            {
                o.Durability.RecoveryBatchSize = 1000;
                o.Durability.ScheduledJobFirstExecution = TimeSpan.Zero;
                o.Durability.ScheduledJobPollingTime = TimeSpan.FromMilliseconds(100);
            }

            codeGeneration(o);
        });
    }
}
