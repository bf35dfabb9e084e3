using System.Text.Json;
using Microsoft.EntityFrameworkCore;

namespace Outbox.RollingDeploy.Worker;

/// <summary>The application's own record of what it raised and handled. It outlasts the outbox's retention.</summary>
internal sealed class Ledger(DbContextOptions<Ledger> options) : DbContext(options)
{
    public DbSet<Fact> Facts => Set<Fact>();

    public DbSet<HandlerRun> Runs => Set<HandlerRun>();

    /// <summary>An event's values, written without the outbox's serializer.</summary>
    public static string Describe(object @event) => JsonSerializer.Serialize(@event);

    protected override void OnModelCreating(ModelBuilder modelBuilder)
    {
        modelBuilder.Entity<Fact>().ToTable("facts").HasKey(fact => fact.EventId);
        modelBuilder.Entity<HandlerRun>().ToTable("runs");
        foreach (var property in modelBuilder.Model.GetEntityTypes().SelectMany(entity => entity.GetProperties()))
        {
            property.SetColumnName(JsonNamingPolicy.SnakeCaseLower.ConvertName(property.Name));
        }
    }
}

/// <summary>Saved with its event, so it exists exactly when the event committed.</summary>
internal sealed record Fact(
    string EventId,
    string EventName,
    string Content,
    string RaisedBy,
    int Position,
    string Key,
    string IdempotencyKey
);

/// <summary>A handler's effect. The database numbers them in the order in which they are saved.</summary>
internal sealed record HandlerRun(string EventId, string Handler, string Content, string HandledBy)
{
    public long Id { get; init; }
}
