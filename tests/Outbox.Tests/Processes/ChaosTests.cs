using Outbox.Chaos.Running;
using Xunit.Abstractions;

namespace Outbox.Tests.Processes;

/// <summary>It keeps a small machine's cores full, so no other test runs beside it.</summary>
[CollectionDefinition(nameof(ChaosTests), DisableParallelization = true)]
[Collection(nameof(ChaosTests))]
public sealed class ChaosTests(ITestOutputHelper output)
{
    [Fact]
    public async Task Nothing_is_lost_doubled_or_reordered_while_workers_producers_and_the_database_crash()
    {
        var report = await ChaosRun.RunAsync(new ChaosPlan(Seed: 1, Events: 2000, Faults: 10), TextWriter.Null);

        output.WriteLine(report.ToString());
        Assert.True(report.Passed, report.ToString());
    }
}
