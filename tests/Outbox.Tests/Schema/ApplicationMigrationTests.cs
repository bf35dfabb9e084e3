using Microsoft.EntityFrameworkCore;
using Microsoft.EntityFrameworkCore.Infrastructure;
using Microsoft.EntityFrameworkCore.Migrations;
using Microsoft.Extensions.DependencyInjection;

namespace Outbox.Tests.Schema;

public abstract class ApplicationMigrationTests(StoreKind kind) : StoreTest(kind)
{
    public sealed class OnPostgreSql() : ApplicationMigrationTests(StoreKind.PostgreSql);

    public sealed class OnSqlite() : ApplicationMigrationTests(StoreKind.Sqlite);

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task Snake_case_application_with_migrations_has_no_pending_model_change(bool outboxFirst)
    {
        var host = Own(
            new TestHost(services =>
                services
                    .AddDbContext<LibraryDb>(options =>
                        TestHost.OneOfMany(Db.Use(options)).UseSnakeCaseNamingConvention()
                    )
                    .AddOutbox<LibraryDb>(outbox => Db.Use(outbox).On<OrderPlaced>().Do("h"))
            )
        );
        var db = host.New<LibraryDb>();
        await (outboxFirst ? host.Services.MigrateOutboxAsync() : Task.CompletedTask);

        await db.Database.MigrateAsync();
        await host.StartAsync();
        db.Add(new BookLoan { DaysLeft = 3 });
        db.Raise(new OrderPlaced(1));
        await db.SaveChangesAsync();
        await Db.WaitUntilIdleAsync();

        Assert.False(db.Database.HasPendingModelChanges());
        Assert.Equal("3", await Db.LineAsync("select days_left from book_loans"));
        Assert.Equal(["h|succeeded|0"], await Db.RequestsAsync());
    }
}

internal sealed class BookLoan
{
    public Guid Id { get; set; }

    public int DaysLeft { get; set; }
}

internal sealed class LibraryDb(DbContextOptions<LibraryDb> options) : DbContext(options)
{
    public DbSet<BookLoan> BookLoans => Set<BookLoan>();
}

[DbContext(typeof(LibraryDb))]
[Migration("20240101000000_AddLoans")]
internal sealed class AddLoans : Migration
{
    protected override void Up(MigrationBuilder migrationBuilder) =>
        migrationBuilder.CreateTable(
            "book_loans",
            table => new { id = table.Column<Guid>(), days_left = table.Column<int>() },
            constraints: table => table.PrimaryKey("pk_book_loans", loan => loan.id)
        );
}

/// <summary>The model as it was before the application had an outbox.</summary>
[DbContext(typeof(LibraryDb))]
internal sealed class LibraryDbModelSnapshot : ModelSnapshot
{
    protected override void BuildModel(ModelBuilder modelBuilder) =>
        modelBuilder
            .HasAnnotation("ProductVersion", "10.0.0")
            .Entity(typeof(BookLoan).FullName, loan =>
            {
                loan.Property<Guid>("Id").ValueGeneratedOnAdd().HasColumnName("id");
                loan.Property<int>("DaysLeft").HasColumnName("days_left");
                loan.HasKey("Id").HasName("pk_book_loans");
                loan.ToTable("book_loans");
            });
}
