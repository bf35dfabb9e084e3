using System.Diagnostics;
using Microsoft.EntityFrameworkCore;

namespace Outbox.Chaos.Workload;

/// <summary>The application's own record of what it raised and ran, which the checker holds the outbox to.</summary>
public sealed class Ledger(DbContextOptions<Ledger> options) : DbContext(options)
{
    /// <summary>Nothing here is unique, so no constraint can hide a duplicate. Times are <see cref="Now"/>.</summary>
    public const string Schema = """
        create table facts (event_id uuid not null, name text not null, key text, batch uuid not null,
            position integer not null, raised bigint not null, tenant text);
        create table commits (batch uuid not null, committed bigint not null);
        create table runs (id uuid not null, event_id uuid not null, handler text not null, process integer not null,
            started bigint not null, ended bigint not null);
        create table journaled_runs (event_id uuid not null, handler text not null);
        create table freezes (process integer not null, started bigint not null, ended bigint not null);
        create table lossy_failovers (started bigint not null, ended bigint not null);
        create table absences (process integer not null, started timestamptz not null, ended timestamptz not null);
        create table faults (process integer not null, kind text not null, started timestamptz not null);
        create table early_takeovers (process integer not null, missed timestamptz not null);
        create table handlers (event_name text not null, handler text not null, transactional boolean not null,
            ordered boolean not null);
        insert into handlers values
            ('Noted', 'plain', false, false),
            ('Noted', 'flaky', false, false),
            ('Paid', 'transactional', true, false),
            ('Receipted', 'follow-up', false, false),
            ('Moved', 'ordered', false, true),
            ('Moved', 'ordered-transactional', true, true),
            ('Joined', 'Counter', true, false),
            ('Joined', 'plain', false, false),
            ('Counted', 'Counter', true, false),
            ('Counted', 'plain', false, false);
        """;

    /// <summary>The machine's monotonic clock, which all of its processes share.</summary>
    public static long Now => Stopwatch.GetTimestamp();

    /// <summary>Raises an event together with its fact, so that the fact exists exactly if the event should.</summary>
    internal void RaiseWithFact(object @event, Guid batch, int position, string key = null, string tenant = null)
    {
        var raised = Now;
        Add(
            new Fact(
                this.Raise(@event, new RaiseOptions { Key = key, Tenant = tenant }),
                @event.GetType().Name,
                key,
                batch,
                position,
                raised,
                tenant
            )
        );
    }

    protected override void OnModelCreating(ModelBuilder modelBuilder)
    {
        modelBuilder.Entity<Fact>().ToTable("facts").HasKey(fact => fact.EventId);
        modelBuilder.Entity<Commit>().ToTable("commits").HasKey(commit => commit.Batch);
        modelBuilder.Entity<HandlerRun>().ToTable("runs");
        foreach (var property in modelBuilder.Model.GetEntityTypes().SelectMany(entity => entity.GetProperties()))
        {
            property.SetColumnName(
                property.Name == nameof(Fact.EventId) ? "event_id" : property.Name.ToLowerInvariant()
            );
        }
    }
}

/// <summary>An event, at its position in the batch that one transaction raised.</summary>
internal sealed record Fact(
    Guid EventId,
    string Name,
    string Key,
    Guid Batch,
    int Position,
    long Raised,
    string Tenant
);

/// <summary>A time by which a batch had certainly committed. It is stored later, so a crash can lose it.</summary>
internal sealed record Commit(Guid Batch, long Committed);

/// <summary>A handler's effect.</summary>
internal sealed record HandlerRun(Guid Id, Guid EventId, string Handler, int Process, long Started, long Ended);
