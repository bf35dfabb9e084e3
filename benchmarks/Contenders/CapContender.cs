using DotNetCore.CAP;
using DotNetCore.CAP.Transport;
using Microsoft.EntityFrameworkCore;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;
using Outbox.Benchmarks.Nodes;
using Outbox.Benchmarks.Workload;

namespace Outbox.Benchmarks.Contenders;

internal sealed class CapContender : Contender
{
    public override string Key => "cap";

    public override string Name => "CAP";

    public override Type Library => typeof(CapOptions);

    public override string Settings =>
        "PostgreSQL storage, one group per handler, `EnablePublishParallelSend`, "
        + "`EnableSubscriberParallelExecute` with 16 threads, "
        + "and 4 concurrent deliveries per group. CAP needs a broker and gets one in memory, "
        + "which costs nothing and is not durable. "
        + "Its backlog is in that broker, so its drain reads nothing from the database.";

    public override string UnsentSql =>
        """select exists (select from cap.published where "StatusName" <> 'Succeeded')""";

    public override string UnfinishedSql =>
        $"""{UnsentSql} or exists (select from cap.received where "StatusName" <> 'Succeeded')""";

    public override void Configure(HostApplicationBuilder builder, NodeSettings settings)
    {
        var broker = new CapBroker(delivers: settings.Worker);
        if (settings.Draining)
        {
            broker.LoadPublished(settings.ConnectionString);
        }

        // A warm-up stops in the middle of a backlog, and CAP logs an error for each message that it then had in hand.
        builder.Logging.AddFilter("DotNetCore.CAP", level => level >= LogLevel.Error && !broker.Closed);
        builder
            .Services.AddDbContext<ShopDb>(o => o.UseNpgsql(settings.ConnectionString))
            .AddSingleton<CapSubscriber>()
            .AddSingleton(new CapMessageQueueMakerService(nameof(CapBroker)))
            .AddSingleton<ITransport>(broker)
            .AddSingleton<IConsumerClientFactory>(broker)
            .AddCap(o =>
            {
                o.UsePostgreSql(settings.ConnectionString);
                o.EnablePublishParallelSend = true;
                o.EnableSubscriberParallelExecute = true;
                o.SubscriberParallelExecuteThreadCount = 16;
            });
    }

    // CAP creates its tables and starts its consumers in the background, after the host reports that it has started.
    public override Task StartedAsync(IServiceProvider services, NodeSettings settings)
    {
        var broker = (CapBroker)services.GetRequiredService<ITransport>();
        services.GetRequiredService<IHostApplicationLifetime>().ApplicationStopping.Register(broker.Close);
        return broker.Listening.WaitAsync(TimeSpan.FromSeconds(30));
    }

    public override async Task SaveAsync(IServiceProvider scope, ShopDb db, OrderPlaced e, NodeSettings settings)
    {
        var publisher = scope.GetRequiredService<ICapPublisher>();
        await using var transaction = db.Database.BeginTransaction(publisher);
        await db.SaveChangesAsync();
        await publisher.PublishAsync(nameof(OrderPlaced), e);
        await transaction.CommitAsync();
    }
}
