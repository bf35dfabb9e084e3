using Microsoft.Extensions.DependencyInjection;
using Outbox.Chaos.Children;

namespace Outbox.Chaos.Workload;

/// <summary>Raises events on several connections at once, between the commands to go and to rest.</summary>
internal sealed record Producer(string ConnectionString, int Seed, bool Trickle)
    : Role(StoreKind.PostgreSql, ConnectionString)
{
    public const string Go = "go";
    public const string Rest = "rest";

    private const int Lanes = 3;

    private volatile bool _going;

    public override async Task PlayAsync()
    {
        using var host = NewHost<Ledger>(outbox => outbox.Configure(options => options.Scheduler = SchedulerKind.None))
            .Build();
        var seeds = new Random(Seed);
        var lanes = Enumerable
            .Range(0, Lanes)
            .Select(_ => new Lane(
                host.Services.GetRequiredService<IServiceScopeFactory>(),
                new Random(seeds.Next()),
                Trickle
            ));

        // A lane ends only by an error that no fault explains, which takes the process down and fails the run.
        await await Task.WhenAny([.. lanes.Select(DriveAsync), ServeAsync(host, command => _going = command == Go)]);
    }

    private async Task DriveAsync(Lane lane)
    {
        while (true)
        {
            await (_going ? lane.RaiseBatchAsync() : Task.Delay(20));
        }
    }
}
