using Microsoft.Data.Sqlite;
using Microsoft.EntityFrameworkCore;
using Microsoft.EntityFrameworkCore.Infrastructure;
using Microsoft.EntityFrameworkCore.Storage;
using Microsoft.Extensions.DependencyInjection;

namespace Outbox.Demo;

/// <summary>Everything that differs between the demo on PostgreSQL and on a temporary SQLite file.</summary>
internal sealed class ShopDatabase(string? postgres) : IDisposable
{
    private readonly DirectoryInfo? _folder = postgres is null
        ? Directory.CreateTempSubdirectory("outbox-demo-")
        : null;

    public string Name => postgres is null ? "SQLite" : "PostgreSQL";

    /// <summary>What the outbox's view names start with.</summary>
    public string Views => postgres is null ? "outbox_" : "outbox.";

    /// <summary>Unlike <c>EnsureCreated</c>, this also works in a database that has other tables.</summary>
    public static async Task CreateTablesAsync(ShopDb db, CancellationToken cancellationToken)
    {
        var exists = db.Database.IsSqlite()
            ? db.Database.SqlQuery<int>($"select 1 as \"Value\" from sqlite_master where name = 'DemoOrders'")
            : db.Database.SqlQuery<int>($"select 1 as \"Value\" where to_regclass('\"DemoOrders\"') is not null");
        if (!await exists.AnyAsync(cancellationToken))
        {
            await db.GetService<IRelationalDatabaseCreator>().CreateTablesAsync(cancellationToken);
        }
    }

    public void AddShop(IServiceCollection services, SchedulerKind scheduler)
    {
        services.AddDbContext<ShopDb>(o =>
            _ = postgres is null
                ? o.UseSqlite($"Data Source={Path.Combine(_folder!.FullName, "shop.db")}")
                : o.UseNpgsql(postgres)
        );
        services.AddOutbox<ShopDb>(outbox =>
        {
            _ = postgres is null ? outbox.UseSqlite() : outbox.UsePostgreSql();
            outbox.Configure(o => o.Scheduler = scheduler);
            ShopHandlers.Subscribe(outbox);
        });
    }

    public void Dispose()
    {
        SqliteConnection.ClearAllPools();
        _folder?.Delete(recursive: true);
    }
}
