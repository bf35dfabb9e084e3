namespace Outbox.Cli.Tests;

public abstract class CliTest(StoreKind kind) : StoreTest(kind)
{
    private protected CliRun Cli => new(Db.ConnectionString);

    protected Signal Fixed { get; } = new();

    /// <summary>
    /// Until it is fixed, mail dies on five orders: the odd ones time out and the even ones are malformed. Audit works.
    /// </summary>
    protected async Task<TestApp> StartWithFailuresAsync()
    {
        var app = await StartAsync(outbox =>
            outbox
                .On<OrderPlaced>()
                .Do("audit")
                .Do(
                    "mail",
                    (order, _) =>
                    {
                        if (!Fixed.IsSet)
                        {
                            throw order.Number % 2 == 1
                                ? new TimeoutException("SMTP is busy")
                                : new FormatException("Bad address");
                        }
                    },
                    options => options.MaxErrors = 1
                )
        );
        await app.PlaceAsync(5, order => new() { CorrelationId = $"c{order.Number}" });
        await Db.WaitUntilIdleAsync();
        return app;
    }

    protected Task<long> DeadAsync() => Db.CountAsync("outbox.dead_requests");

    protected Task<string> FirstDeadAsync() => Db.LineAsync("select min(id) from outbox.dead_requests");
}
