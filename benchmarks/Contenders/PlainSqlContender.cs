using System.Text.Json;
using Microsoft.EntityFrameworkCore;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Npgsql;
using Outbox.Benchmarks.Nodes;
using Outbox.Benchmarks.Workload;

namespace Outbox.Benchmarks.Contenders;

/// <summary>What set-based SQL reaches with no library around it.</summary>
internal sealed class PlainSqlContender : Contender
{
    public override string Key => "plain-sql";

    public override string Name => "Plain SQL";

    public override Type Library => typeof(NpgsqlConnection);

    public override string Settings =>
        "A reference on Npgsql with no retries, lease expiry or scopes. "
        + "Two loops fan out and claim 300 requests in one round trip, "
        + "then move them to a history table in another. Scans start from position hints that reset every 250 ms, "
        + "and the planner is held to index scans.";

    public override string UnfinishedSql => "select exists (select from requests)";

    public override string SchemaSql => PlainSqlStatements.Schema;

    // Ascending ids, as the version 7 ids of saved events are.
    public override string BacklogSql(int events) =>
        $"""
            insert into events (id, name, data)
            select encode(int8send(n) || int8send(0), 'hex')::uuid, '{nameof(OrderPlaced)}', {OrderPlaced.Sql("n")}
            from generate_series(0, {events - 1}) n
            """;

    public override void Configure(HostApplicationBuilder builder, NodeSettings settings)
    {
        builder.Services.AddDbContext<ShopDb, EventDb>(o => o.UseNpgsql(settings.ConnectionString));
        builder.Services.AddSingleton(_ => new PlainSqlWorker(settings.ConnectionString));
        if (settings.Worker)
        {
            builder.Services.AddHostedService(services => services.GetRequiredService<PlainSqlWorker>());
        }
    }

    public override async Task SaveAsync(IServiceProvider scope, ShopDb db, OrderPlaced e, NodeSettings settings)
    {
        db.Add(new EventRow(Guid.CreateVersion7(), nameof(OrderPlaced), JsonSerializer.Serialize(e)));
        await db.SaveChangesAsync();
        scope.GetRequiredService<PlainSqlWorker>().Wake();
    }

    private sealed record EventRow(Guid Id, string Name, string Data);

    private sealed class EventDb(DbContextOptions<EventDb> options) : ShopDb(options)
    {
        protected override void OnModelCreating(ModelBuilder modelBuilder)
        {
            base.OnModelCreating(modelBuilder);
            var row = modelBuilder.Entity<EventRow>().ToTable("events");
            row.Property(e => e.Id).HasColumnName("id");
            row.Property(e => e.Name).HasColumnName("name");
            row.Property(e => e.Data).HasColumnName("data").HasColumnType("json");
        }
    }
}
