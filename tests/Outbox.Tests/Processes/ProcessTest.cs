using Outbox.Chaos.Children;
using Outbox.Chaos.Puppets;

namespace Outbox.Tests.Processes;

/// <summary>A test whose workers are processes of their own. The test's process only raises.</summary>
public abstract class ProcessTest(StoreKind kind) : StoreTest(kind)
{
    protected static readonly TimeSpan Lease = TimeSpan.FromSeconds(2);

    protected TestApp Producer { get; private set; }

    protected Puppet Worker => new(Kind, Db.ConnectionString) { Lease = Lease };

    public override async Task InitializeAsync()
    {
        await base.InitializeAsync();
        Producer = await StartProducerAsync();
    }

    protected static int Starts(Child worker) =>
        worker.Lines.Count(line => line.StartsWith("started ", StringComparison.Ordinal));

    protected async Task<Child> SpawnAsync(Role role, string timeZone = null)
    {
        var child = Own(new Child(role, timeZone));
        await child.WaitForAsync(Role.Ready);
        return child;
    }

    /// <summary>Starts a worker, and gives it order 1 to hold.</summary>
    protected async Task<Child> SpawnHolderAsync(Puppet role, string timeZone = null)
    {
        var child = await SpawnAsync(role, timeZone);
        await Producer.PlaceAsync(1);
        await child.WaitForAsync("holding 1");
        return child;
    }

    /// <summary>
    /// On SQLite the test holds the write lock meanwhile. A process frozen with that lock would stop all others.
    /// </summary>
    protected async Task<Freeze> FreezeAsync(Child worker)
    {
        await using var connection = await Db.OpenAsync();
        await using var writeLock = Kind == StoreKind.Sqlite ? await connection.BeginTransactionAsync() : null;
        return Own(await worker.FreezeAsync());
    }

    /// <summary>Waits until the database's clock has moved on by this many leases.</summary>
    protected async Task OutlastAsync(int leases)
    {
        var until = await NowAsync() + (leases * Lease);
        await Wait.UntilAsync(async () => await NowAsync() >= until);
    }

    protected Task<DateTimeOffset> NowAsync() =>
        Db.TimeAsync(Kind == StoreKind.Sqlite ? "select strftime('%Y-%m-%dT%H:%M:%fZ')" : "select clock_timestamp()");

    protected Task<string> RequestAsync() =>
        Db.LineAsync("select state, errors, (select count(*) from outbox.attempts) from outbox.requests");
}
