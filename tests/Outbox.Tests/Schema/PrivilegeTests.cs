using Microsoft.EntityFrameworkCore;
using Microsoft.Extensions.Diagnostics.HealthChecks;

namespace Outbox.Tests.Schema;

public sealed class PrivilegeTests() : StoreTest(StoreKind.PostgreSql)
{
    private readonly string _role = $"outbox_test_{Guid.NewGuid():N}";

    public override async Task InitializeAsync()
    {
        await base.InitializeAsync();
        await Db.ExecuteAsync($"create role {_role} login password '{_role}'");
        Own(new Cleanup(() => Db.ExecuteAsync($"drop owned by {_role} cascade; drop role {_role}")));
    }

    [Fact]
    public async Task Worker_needs_no_right_to_change_the_schema()
    {
        await Build().Services.MigrateOutboxAsync();
        await Db.ExecuteAsync(
            $"""
            grant usage on schema outbox to {_role};
            grant select, insert, update, delete on all tables in schema outbox to {_role};
            grant select on all sequences in schema outbox to {_role}
            """
        );

        var app = await Build(EveryKindOfWork.Subscribe, ShopShorthand.AddHealthChecks, AsRole).StartHostAsync();

        await EveryKindOfWork.AssertRunsAsync(app, Db);
        await app.WaitForHealthAsync(HealthStatus.Healthy);
    }

    [Fact]
    public async Task Process_that_only_raises_needs_to_write_one_table()
    {
        await StartAsync(outbox => outbox.On<OrderPlaced>().Do("h"));
        await Db.ExecuteAsync(
            $"""
            grant usage on schema outbox to {_role};
            grant select on outbox.migration, outbox.handler, outbox.subscription, outbox.events to {_role};
            grant insert on outbox.event_queue to {_role}
            """
        );
        var db = (
            await Build(outbox => outbox.Configure(options => options.Scheduler = SchedulerKind.None), context: AsRole)
                .StartHostAsync()
        ).NewContext();

        // The second save is a repeat, which looks for the event before it inserts.
        db.Raise(new OrderPlaced(1));
        await db.SaveChangesAsync(acceptAllChangesOnSuccess: false);
        await db.SaveChangesAsync();
        await Db.WaitUntilIdleAsync();

        Assert.Equal(["h|succeeded|0"], await Db.RequestsAsync());
    }

    [Fact]
    public async Task Role_that_may_not_migrate_is_told_what_to_ask_for()
    {
        var error = await Assert.ThrowsAsync<OutboxException>(Build(context: AsRole).StartHostAsync);

        Assert.Contains("Have an administrator apply the files", error.Message);
    }

    [Fact]
    public async Task Role_without_grants_on_the_schema_is_told_what_to_ask_for()
    {
        await Build().Services.MigrateOutboxAsync();

        var error = await Assert.ThrowsAsync<OutboxException>(Build(context: AsRole).StartHostAsync);

        Assert.Contains("grant usage on schema", error.Message);
    }

    [Fact]
    public async Task Owner_of_an_empty_schema_can_migrate_it()
    {
        await Db.ExecuteAsync($"create schema outbox authorization {_role}");

        await EveryKindOfWork.AssertRunsAsync(
            await Build(EveryKindOfWork.Subscribe, context: AsRole).StartHostAsync(),
            Db
        );
    }

    private void AsRole(DbContextOptionsBuilder options) =>
        options.UseNpgsql(Db.With($"Username={_role};Password={_role}"));
}
