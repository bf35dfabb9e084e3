using Microsoft.EntityFrameworkCore;

namespace Outbox.Tests.Setups;

/// <summary>A context is pointed at a tenant's database, which has the schema and no worker.</summary>
public abstract class OtherDatabaseTests(StoreKind kind) : StoreTest(kind)
{
    private TestDatabase _tenant;

    public sealed class OnPostgreSql() : OtherDatabaseTests(StoreKind.PostgreSql);

    public sealed class OnSqlite() : OtherDatabaseTests(StoreKind.Sqlite);

    public override async Task InitializeAsync()
    {
        await base.InitializeAsync();
        _tenant = Own(await TestDatabase.CreateAsync(Kind));
        await (await Own(new TestApp(_tenant)).StartAsync()).StopAsync();
    }

    [Fact]
    public async Task Raising_there_warns_once_and_names_the_database()
    {
        var app = await StartAsync(outbox => outbox.On<OrderPlaced>().Do("h"));
        string[] targets =
        [
            Db.ConnectionString,
            $"{Db.ConnectionString};Pooling=false",
            _tenant.ConnectionString,
            $"{_tenant.ConnectionString};Pooling=false",
        ];

        foreach (var target in targets)
        {
            var db = app.NewContext();
            db.Database.SetConnectionString(target);
            db.Raise(new OrderPlaced(1));
            await db.SaveChangesAsync();
        }

        await using var tenant = await _tenant.OpenAsync();
        var warning = Assert.Single(app.Warnings());
        Assert.Contains(Kind == StoreKind.Sqlite ? tenant.DataSource : tenant.Database, warning.Split(", but ")[0]);
        Assert.Equal(2, await _tenant.CountAsync("outbox.events"));
    }

    [Fact]
    public async Task Transactional_handler_that_middleware_points_there_fails_and_names_the_cause()
    {
        var app = await StartAsync(outbox =>
            outbox
                .Use(
                    (context, next, _) =>
                    {
                        context.Shop().Database.SetConnectionString(_tenant.ConnectionString);
                        return next();
                    }
                )
                .On<OrderPlaced>()
                .Do(
                    "h",
                    (_, context) => context.Shop().Add(new Order()),
                    h => (h.Transactional, h.MaxErrors) = (true, 1)
                )
        );

        await app.PlaceAsync(1);
        await Db.WaitUntilIdleAsync();

        Assert.Contains(
            "must use the outbox's own database",
            await Db.LineAsync("select last_error from outbox.dead_requests")
        );
        Assert.Equal(0, await _tenant.CountAsync("orders"));
    }
}
