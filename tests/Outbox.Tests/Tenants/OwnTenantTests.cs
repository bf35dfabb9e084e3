using Microsoft.Extensions.DependencyInjection;

namespace Outbox.Tests.Tenants;

/// <summary>In a tenant's own database, an event is that tenant's whether or not it says so.</summary>
public abstract class OwnTenantTests(StoreKind kind) : TenantDatabaseTest(kind)
{
    public sealed class OnPostgreSql() : OwnTenantTests(StoreKind.PostgreSql);

    public sealed class OnSqlite() : OwnTenantTests(StoreKind.Sqlite);

    [Fact]
    public async Task Erasing_the_tenant_takes_the_events_that_name_nobody_and_leaves_those_of_another()
    {
        var acme = await Shops.AddAsync("acme");
        var app = await ServeAsync(outbox => outbox.On<OrderPlaced>().Do("mail"));
        foreach (var named in new[] { null, "acme", "other" })
        {
            await RaiseAsync(app, "acme", new OrderPlaced(1), named);
        }

        await WaitForSuccessesAsync(acme, 3);
        var result = await TenantsOf(app).GetAdmin("acme").EraseAsync(new() { Tenant = "acme" });

        Assert.Equal(2, result.Events);
        Assert.Equal("other", await acme.LineAsync("select tenant from outbox.events where erased_at is null"));
    }

    [Fact]
    public async Task Saga_takes_events_with_and_without_the_tenant_and_goes_on_when_that_is_renamed()
    {
        var acme = await Shops.AddAsync("acme");
        var app = await ServeAsync(ParcelDelivery.AddTo);
        await RaiseAsync(app, "acme", new ParcelPacked("p"), named: "acme");
        await RaiseAsync(app, "acme", new ParcelScanned("p"), named: null);
        await WaitForSuccessesAsync(acme, 2);
        await app.StopAsync();

        Shops.Listed.Clear();
        Shops.Listed["apex"] = acme.ConnectionString;
        app = await ServeAsync(ParcelDelivery.AddTo);
        var admin = TenantsOf(app).GetAdmin("apex");
        await RaiseAsync(app, "apex", new ParcelScanned("p"), named: "apex");
        await admin.RunNowAsync(new RequestFilter());

        await WaitForSuccessesAsync(acme, 4);
        Assert.Equal(4, (await admin.GetSagaAsync("Delivery", "p")).Saga.StepsRun);
        Assert.Single((await admin.SearchSagasAsync(new() { Tenant = "apex" })).Sagas);
        Assert.True(await admin.CancelSagaAsync("Delivery", "p", "apex"));
    }

    private static async Task RaiseAsync(TestApp app, string database, object @event, string named)
    {
        await using var scope = app.Services.CreateAsyncScope();
        scope.ServiceProvider.GetRequiredService<CurrentTenant>().Name = database;
        var db = scope.ServiceProvider.GetRequiredService<ShopDb>();
        db.Raise(@event, new RaiseOptions { Tenant = named });
        await db.SaveChangesAsync();
    }
}
