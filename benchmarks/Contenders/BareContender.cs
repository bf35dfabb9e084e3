using Microsoft.EntityFrameworkCore;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Outbox.Benchmarks.Nodes;
using Outbox.Benchmarks.Workload;

namespace Outbox.Benchmarks.Contenders;

internal sealed class BareContender : Contender
{
    public override string Key => "bare";

    public override string Name => "Bare EF Core";

    public override Type Library => typeof(DbContext);

    public override string Settings => "Saves the order and raises nothing.";

    public override string UnfinishedSql => "select false";

    public override void Configure(HostApplicationBuilder builder, NodeSettings settings) =>
        builder.Services.AddDbContext<ShopDb>(o => o.UseNpgsql(settings.ConnectionString));

    public override Task SaveAsync(IServiceProvider scope, ShopDb db, OrderPlaced e, NodeSettings settings) =>
        db.SaveChangesAsync();
}
