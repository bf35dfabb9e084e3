using Outbox.Chaos.Children;
using Outbox.Chaos.Puppets;

namespace Outbox.Tests.Processes;

public abstract class PoisonTests(StoreKind kind) : ProcessTest(kind)
{
    public sealed class OnPostgreSql() : PoisonTests(StoreKind.PostgreSql);

    public sealed class OnSqlite() : PoisonTests(StoreKind.Sqlite);

    [Theory]
    [InlineData(1, 3)]
    [InlineData(4, 4)]
    public async Task Handler_that_kills_its_process_goes_dead_and_its_neighbours_succeed(
        int maxErrors,
        int expectedCrashes
    )
    {
        var events = await Producer.RaiseAllAsync(
            Enumerable.Range(1, 9).Select(number => new OrderPlaced(number, number == 5 ? Puppet.Poison : null))
        );

        var crashes = 0;
        while (crashes <= expectedCrashes)
        {
            // The neighbours are held through two crashes, so that they come under suspicion too.
            var worker = Own(
                new Child(Worker with { MaxErrors = maxErrors, Hold = crashes < 2 ? Hold.BeforeHandler : Hold.Nowhere })
            );
            await Wait.UntilAsync(async () =>
                worker.HasExited
                || await Db.CountAsync("outbox.requests where state in ('succeeded', 'dead')") == events.Count
            );
            if (!worker.HasExited)
            {
                break;
            }

            Assert.Contains("started 5", worker.Lines);
            crashes++;
        }

        Assert.Equal(expectedCrashes, crashes);
        Assert.Equal(
            $"{events[4]}|Its worker crashed or froze {crashes} times while holding it.",
            await Db.LineAsync("select event_id, reason from outbox.dead_requests")
        );
        Assert.Equal(8, await Db.CountAsync("outbox.requests where state = 'succeeded' and errors = 0"));
    }
}
