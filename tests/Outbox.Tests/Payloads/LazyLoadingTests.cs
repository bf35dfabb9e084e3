using Microsoft.EntityFrameworkCore;
using Microsoft.EntityFrameworkCore.Diagnostics;
using Microsoft.EntityFrameworkCore.Infrastructure;
using Microsoft.Extensions.DependencyInjection;

namespace Outbox.Tests.Payloads;

public abstract class LazyLoadingTests(StoreKind kind) : StoreTest(kind)
{
    private int _lazyLoads;

    public sealed class OnPostgreSql() : LazyLoadingTests(StoreKind.PostgreSql);

    public sealed class OnSqlite() : LazyLoadingTests(StoreKind.Sqlite);

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task Raising_loads_nothing_and_lazy_loading_works_afterwards(bool onTheEntitiesContext)
    {
        var (services, tester) = await StartLibraryAsync();
        var db = NewContext(services);
        var (shelf, author, review) = (db.Shelves.Single(), db.Set<Author>().Single(), db.Set<Review>().Single());
        var raising = onTheEntitiesContext ? db : NewContext(services);

        raising.Raise(new Catalogued(shelf, author, review, shelf));
        await raising.SaveChangesAsync();

        Assert.Equal(0, _lazyLoads);
        var seen = await tester.AssertRaisedAsync<Catalogued>();
        Assert.Equal(("top", "Ann", 5), (seen.Shelf.Name, seen.Author.Name, seen.Review.Stars));
        Assert.Equal((null, null), (seen.Author.Book, seen.Review.Book));
        Assert.IsType<Shelf>(seen.Anything);
        Assert.DoesNotContain("loader", await Db.LineAsync(StoredPayload), StringComparison.OrdinalIgnoreCase);
        tester.AssertEventsArriveWhole();
        Assert.Equal(["Emma", "Emma", "Emma"], [shelf.Books.Single().Title, author.Book.Title, review.Book.Title]);
    }

    [Fact]
    public async Task Entitys_event_is_saved_with_what_was_loaded_and_loads_no_more()
    {
        var (services, tester) = await StartLibraryAsync();
        var db = NewContext(services);
        var book = db.Set<Book>().Single();
        var shelf = book.Shelf;
        _lazyLoads = 0;

        book.Lend();
        await db.SaveChangesAsync();

        Assert.Equal(0, _lazyLoads);
        var seen = (await tester.AssertRaisedAsync<Lent>()).Book;
        Assert.Equal(("Emma", shelf.Name), (seen.Title, seen.Shelf.Name));
        Assert.Empty(seen.Shelf.Books);
        Assert.Empty(seen.GetRaisedEvents());
        tester.AssertEventsArriveWhole();
    }

    private static string StoredPayload => "select cast(data as text) from outbox.events";

    private LibraryDb NewContext(IServiceProvider services) =>
        Own(services.CreateAsyncScope()).ServiceProvider.GetRequiredService<LibraryDb>();

    private async Task<(IServiceProvider, OutboxTester)> StartLibraryAsync()
    {
        var services = Own(
            new ServiceCollection()
                .AddDbContext<LibraryDb>(options =>
                    Db.Use(options)
                        .UseLazyLoadingProxies(proxies => proxies.IgnoreNonVirtualNavigations())
                        .ConfigureWarnings(warnings => warnings.Ignore(CoreEventId.ManyServiceProvidersCreatedWarning))
                        .LogTo(_ => _lazyLoads++, [CoreEventId.NavigationLazyLoading])
                )
                .AddOutbox<LibraryDb>(outbox => Db.Use(outbox))
                .AddOutboxTesting()
                .BuildServiceProvider()
        );
        var db = NewContext(services);
        await db.Database.EnsureCreatedAsync();
        var tester = Own(await OutboxTester.StartAsync<LibraryDb>(services));
        var book = new Book
        {
            Title = "Emma",
            Shelf = new Shelf { Name = "top" },
        };
        db.AddRange(new Author(null) { Name = "Ann", Book = book }, new Review(null) { Stars = 5, Book = book });
        await db.SaveChangesAsync();
        return (services, tester);
    }

    public class Shelf
    {
        public int Id { get; set; }

        public string Name { get; set; }

        public virtual ICollection<Book> Books { get; set; } = [];

        public int Size => Books.Count;
    }

    public class Book : IRaisesEvents
    {
        private readonly List<object> _events = [];

        public int Id { get; set; }

        public string Title { get; set; }

        public virtual Shelf Shelf { get; set; }

        public void Lend() => _events.Add(new Lent(this));

        public IReadOnlyList<object> GetRaisedEvents() => _events;

        public void ClearRaisedEvents() => _events.Clear();
    }

    public class Author(ILazyLoader lazyLoader)
    {
        private Book _book;

        public int Id { get; set; }

        public string Name { get; set; }

        public Book Book
        {
            get => LazyLoader.Load(this, ref _book);
            set => _book = value;
        }

        private ILazyLoader LazyLoader { get; set; } = lazyLoader;
    }

    public class Review(Action<object, string> lazyLoader)
    {
        private Book _book;

        public int Id { get; set; }

        public int Stars { get; set; }

        public Book Book
        {
            get
            {
                lazyLoader?.Invoke(this, nameof(Book));
                return _book;
            }
            set => _book = value;
        }
    }

    private sealed record Catalogued(Shelf Shelf, Author Author, Review Review, object Anything);

    private sealed record Lent(Book Book)
    {
        public int Neighbours => Book.Shelf.Books.Count;
    }

    private sealed class LibraryDb(DbContextOptions<LibraryDb> options) : DbContext(options)
    {
        public DbSet<Shelf> Shelves => Set<Shelf>();

        public DbSet<Author> Authors => Set<Author>();

        public DbSet<Review> Reviews => Set<Review>();
    }
}
