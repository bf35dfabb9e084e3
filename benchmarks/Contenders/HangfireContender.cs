using System.Transactions;
using Hangfire;
using Hangfire.PostgreSql;
using Microsoft.EntityFrameworkCore;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Outbox.Benchmarks.Nodes;
using Outbox.Benchmarks.Workload;

namespace Outbox.Benchmarks.Contenders;

internal sealed class HangfireContender : Contender
{
    public override string Key => "hangfire";

    public override string Name => "Hangfire.PostgreSql";

    public override Type Library => typeof(PostgreSqlStorage);

    public override string Settings =>
        "`EnableLongPolling`, `QueuePollInterval` of 100 ms, 16 workers, data compatibility level 1.8 and the "
        + "recommended serializer settings. "
        + "It has no fan-out, so a save enqueues three jobs in one read-committed `TransactionScope`.";

    public override string UnfinishedSql => "select exists (select from hangfire.jobqueue)";

    public static void Run(OrderPlaced e, int handler) => Ledger.Current.Sign(e, handler);

    public override void Configure(HostApplicationBuilder builder, NodeSettings settings)
    {
        builder.Services.AddDbContext<ShopDb>(o => o.UseNpgsql(settings.ConnectionString));
        builder.Services.AddHangfire(hangfire =>
            hangfire
                .SetDataCompatibilityLevel(CompatibilityLevel.Version_180)
                .UseSimpleAssemblyNameTypeSerializer()
                .UseRecommendedSerializerSettings()
                .UsePostgreSqlStorage(
                    o => o.UseNpgsqlConnection(settings.ConnectionString),
                    new PostgreSqlStorageOptions
                    {
                        EnableLongPolling = true,
                        QueuePollInterval = TimeSpan.FromMilliseconds(100),
                    }
                )
        );
        if (settings.Worker)
        {
            builder.Services.AddHangfireServer(o => o.WorkerCount = 16);
        }
    }

    public override async Task SaveAsync(IServiceProvider scope, ShopDb db, OrderPlaced e, NodeSettings settings)
    {
        var jobs = scope.GetRequiredService<IBackgroundJobClient>();
        var options = new TransactionOptions { IsolationLevel = IsolationLevel.ReadCommitted };
        using var transaction = new TransactionScope(
            TransactionScopeOption.Required,
            options,
            TransactionScopeAsyncFlowOption.Enabled
        );
        await db.SaveChangesAsync();
        foreach (var handler in Enumerable.Range(0, OrderPlaced.Handlers))
        {
            jobs.Enqueue(() => Run(e, handler));
        }

        transaction.Complete();
    }
}
