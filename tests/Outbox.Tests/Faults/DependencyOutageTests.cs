using System.Net.Sockets;

namespace Outbox.Tests.Faults;

public abstract class DependencyOutageTests(StoreKind kind) : StoreTest(kind)
{
    public sealed class OnPostgreSql() : DependencyOutageTests(StoreKind.PostgreSql);

    public sealed class OnSqlite() : DependencyOutageTests(StoreKind.Sqlite);

    /// <summary>On SQLite the run itself keeps the heartbeat from writing, which must not pass for an outage.</summary>
    [Fact]
    public async Task Transactional_handler_that_cannot_reach_another_service_spends_an_error()
    {
        var app = await StartAsync(outbox =>
            outbox
                .Configure(options => options.LeaseDuration = TimeSpan.FromSeconds(2))
                .On<OrderPlaced>()
                .Do(
                    "h",
                    (_, _) => throw new SocketException((int)SocketError.ConnectionRefused),
                    h => (h.Transactional, h.MaxErrors) = (true, 1)
                )
        );

        await app.PlaceAsync(1);
        await Db.WaitUntilIdleAsync();

        Assert.Equal(["h|dead|1"], await Db.RequestsAsync());
    }
}
