using Microsoft.EntityFrameworkCore;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Outbox.Benchmarks.Nodes;
using Outbox.Benchmarks.Workload;

namespace Outbox.Benchmarks.Contenders;

internal sealed class OutboxContender : Contender
{
    public override string Key => "outbox";

    public override string Name => "Outbox";

    public override Type Library => typeof(RaiseOptions);

    public override string Settings => "Defaults. A process that only raises has `Scheduler = None`.";

    public override string UnfinishedSql =>
        "select exists (select from outbox.requests where handler like 'handler-%' and (state = 'running' or (state = "
        + "'pending' and run_at <= now())))";

    public override string BacklogSql(int events) =>
        $"select count(outbox.raise('{nameof(OrderPlaced)}', {OrderPlaced.Sql("n")})) from generate_series(0, "
        + $"{events - 1}) n";

    public override void Configure(HostApplicationBuilder builder, NodeSettings settings)
    {
        AddDatabases(builder.Services, settings);
        builder.Services.AddOutbox<ShopDb>(outbox =>
        {
            outbox.UsePostgreSql().Configure(o => o.Retention = settings.Retention ?? o.Retention);
            if (!settings.Worker)
            {
                outbox.Configure(o => o.Scheduler = SchedulerKind.None);
            }

            if (settings.RelayTo is { } url)
            {
                Brokers.NatsServer.AddRelays(builder.Services, outbox, url);
                return;
            }

            if (settings.RunsSagas)
            {
                builder.Services.AddSingleton(settings);
                OutboxCheckout.AddTo(outbox);
                return;
            }

            foreach (var handler in Enumerable.Range(0, OrderPlaced.Handlers))
            {
                outbox
                    .On<OrderPlaced>()
                    .Handle(
                        $"handler-{handler}",
                        (e, context, cancellationToken) =>
                            HandleAsync(settings.Handlers, handler, e, context, cancellationToken),
                        h =>
                        {
                            h.Transactional = settings.Handlers == HandlerKind.Transactional;
                            h.Ordered = settings.Handlers == HandlerKind.Ordered;
                            h.RateLimit =
                                settings.Handlers == HandlerKind.RateLimited
                                    ? new RateLimit { Rate = Scenarios.SharedRate.PerSecond }
                                    : null;
                        }
                    );
            }

            AddOtherHandlers(outbox, settings);
        });
    }

    public override Task SaveAsync(IServiceProvider scope, ShopDb db, OrderPlaced e, NodeSettings settings)
    {
        db.Raise(settings.RunsSagas ? new CheckoutStarted(Guid.NewGuid(), e) : e);
        return db.SaveChangesAsync();
    }

    private static void AddOtherHandlers(OutboxBuilder outbox, NodeSettings settings)
    {
        foreach (var weight in settings.JobWeights)
        {
            outbox.On<Job>().Handle($"job-{weight}", (job, _, token) => job.RunAsync(token), h => h.Weight = weight);
        }

        if (settings.Handlers == HandlerKind.BesideCrowd)
        {
            outbox
                .On<Crowd>()
                .Handle("behind-key", (_, _, _) => Task.CompletedTask, h => h.Ordered = true)
                .Handle(
                    "behind-limit",
                    (_, _, _) => Task.CompletedTask,
                    h => h.RateLimit = new RateLimit { Rate = 1, Period = TimeSpan.FromDays(1) }
                );
        }

        if (settings.IdleHandlers is { } idle)
        {
            outbox
                .On<FailsOnce>()
                .Handle(
                    "fails-once",
                    (_, context, _) => FailsOnce.RunAsync(context.Attempt),
                    h => h.Backoff = Backoff.Fixed(TimeSpan.Zero)
                );
            foreach (var number in Enumerable.Range(0, idle))
            {
                outbox.On<Crowd>().Handle($"idle-{number}", (_, _, _) => Task.CompletedTask);
            }
        }
    }

    private static void AddDatabases(IServiceCollection services, NodeSettings settings)
    {
        if (settings.OtherDatabases is [])
        {
            services.AddDbContext<ShopDb>(o => o.UseNpgsql(settings.ConnectionString));
            return;
        }

        var databases = settings
            .OtherDatabases.Prepend(settings.ConnectionString)
            .Index()
            .ToDictionary(entry => $"{entry.Index}", entry => entry.Item);
        services.AddScoped<CurrentTenant>();
        services.AddDbContext<ShopDb>(
            (scope, o) => o.UseNpgsql(databases[scope.GetRequiredService<CurrentTenant>().Name])
        );
        services.AddOutbox<ShopDb>(outbox =>
            outbox.UseTenantDatabases(
                (_, _) => Task.FromResult<IEnumerable<string>>(databases.Keys),
                (scope, tenant) => scope.GetRequiredService<CurrentTenant>().Name = tenant
            )
        );
    }

    private static async Task HandleAsync(
        HandlerKind kind,
        int handler,
        OrderPlaced e,
        HandlerContext context,
        CancellationToken cancellationToken
    )
    {
        if (kind == HandlerKind.Waiting)
        {
            await Task.Delay(20, cancellationToken);
        }
        else if (kind == HandlerKind.Transactional)
        {
            context.Services.GetRequiredService<ShopDb>().Receipts.Add(new(e.OrderId, handler));
        }

        Ledger.Current.Sign(e, handler);
    }

    private sealed record Crowd;

    /// <summary>The producers' scopes belong to the main database.</summary>
    private sealed class CurrentTenant
    {
        public string Name { get; set; } = "0";
    }
}
