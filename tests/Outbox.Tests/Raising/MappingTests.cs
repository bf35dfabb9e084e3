using Microsoft.EntityFrameworkCore;
using Microsoft.Extensions.DependencyInjection;

namespace Outbox.Tests.Raising;

public abstract class MappingTests(StoreKind kind) : StoreTest(kind)
{
    private TestHost _host;

    public sealed class OnPostgreSql() : MappingTests(StoreKind.PostgreSql)
    {
        [Fact]
        public async Task Row_version_is_read_back_and_a_stale_one_stores_no_event()
        {
            var (db, customer) = (_host.New<MappingDb>(), new Customer());
            db.Add(customer.Changed());
            await db.SaveChangesAsync();
            customer.Home.City = "Oslo";
            customer.Changed();
            await db.SaveChangesAsync();

            await Db.ExecuteAsync("update \"Customer\" set \"Home_City\" = 'Rome'");
            customer.Home.City = "Bern";
            customer.Changed();
            await Assert.ThrowsAsync<DbUpdateConcurrencyException>(() => db.SaveChangesAsync());

            Assert.Equal(2, await Db.CountAsync("outbox.events"));
        }

        [Fact]
        public async Task Row_saved_by_a_stored_procedure_commits_with_its_events()
        {
            await Db.ExecuteAsync(
                """
                create procedure add_memo(out id integer, body text) language sql as 'insert into "Memo" ("Text") values (body) returning "Id"'
                """
            );
            var (db, plain) = (_host.New<MappingDb>(), new Memo());

            db.Add(new Memo().Changed());
            await db.SaveChangesAsync();
            db.Add(plain);
            db.Raise(new OrderShipped(1));
            await db.SaveChangesAsync();

            Assert.Equal(2, plain.Id);
            Assert.Equal(
                ["OrderPlaced|Memo:1", "OrderShipped|"],
                await Db.LinesAsync("select name, key from outbox.events order by name")
            );
        }
    }

    public sealed class OnSqlite() : MappingTests(StoreKind.Sqlite);

    public override async Task InitializeAsync()
    {
        await base.InitializeAsync();
        _host = await Own(
                new TestHost(services =>
                    services
                        .AddDbContext<MappingDb>(options => TestHost.OneOfMany(Db.Use(options)))
                        .AddOutbox<MappingDb>(outbox =>
                            Db.Use(outbox).Configure(options => options.Scheduler = SchedulerKind.None)
                        )
                )
            )
            .StartAsync();
        await _host.New<MappingDb>().Database.EnsureCreatedAsync();
    }

    [Fact]
    public async Task Inherited_composite_and_converted_keys_are_recorded_as_stored()
    {
        var db = _host.New<MappingDb>();
        foreach (
            var entity in new Aggregate[]
            {
                new Cat(),
                new Seat { Row = "F", Number = 12 },
                new Invoice(),
            }
        )
        {
            db.Add(entity.Changed());
            await db.SaveChangesAsync();
            db.Remove(entity.Changed());
            await db.SaveChangesAsync();
        }

        Assert.Equal(
            ["Cat|1|2", "Invoice|1|2", "Seat|F,12|2"],
            await Db.LinesAsync("select entity_name, entity_id, count(*) from outbox.events group by 1, 2 order by 1")
        );
    }

    [Fact]
    public async Task Changes_to_owned_and_json_columns_are_saved_with_their_events()
    {
        var (db, customer) = (_host.New<MappingDb>(), new Customer { Others = [new Address()] });
        db.Add(customer);
        Action[] changes =
        [
            () => { },
            () => customer.Home.City = "Oslo",
            () => customer.Others[0].City = "Rome; --",
            () => customer.Others.Add(new Address { City = "Bern" }),
        ];

        foreach (var change in changes)
        {
            change();
            customer.Changed();
            await db.SaveChangesAsync();
        }

        var stored = await _host.New<MappingDb>().Set<Customer>().SingleAsync();
        Assert.Equal(["Oslo", "Rome; --", "Bern"], stored.Others.Prepend(stored.Home).Select(address => address.City));
        Assert.Equal(4, await Db.CountAsync($"outbox.events where key = 'Customer:{customer.Id}'"));
    }
}
