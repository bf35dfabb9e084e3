namespace Outbox.Tests.Sql;

/// <summary>What an operator finds after a bad night, made by real handlers.</summary>
internal static class Incident
{
    /// <summary>
    /// Of four orders, SendReceipt timed out twice on 1 and 2 and refused 3, and ReserveStock died on 4, whose key it
    /// blocks. One shipment waits for tomorrow, and the workers are gone.
    /// </summary>
    public static async Task<TestApp> CauseAsync(TestApp app, TestDatabase database)
    {
        await app.StartAsync();
        await app.PlaceAsync(4, order => new() { Key = $"order-{order.Number}" });
        await database.WaitUntilIdleAsync();
        await app.RaiseAsync(new OrderShipped(1), new() { Delay = TimeSpan.FromDays(1), CorrelationId = "reminder-1" });
        await database.WaitForCountAsync(1, "outbox.requests where state = 'pending'");
        await app.StopAsync();
        return app;
    }

    public static void Handlers(OutboxBuilder outbox)
    {
        outbox
            .On<OrderPlaced>()
            .Do("SendReceipt", (order, _) => SendReceipt(order), options => options.RetryAtOnce(maxErrors: 2))
            .Do("ReserveStock", (order, _) => ReserveStock(order), options => options.Ordered = true);
        outbox.On<OrderShipped>().Do("Remind");
    }

    private static void ReserveStock(OrderPlaced order) =>
        _ = order.Number == 4 ? throw new PermanentException("Sold out") : 0;

    private static void SendReceipt(OrderPlaced order) =>
        _ = order.Number switch
        {
            1 or 2 => throw new TimeoutException("No answer"),
            3 => throw new PermanentException("No address"),
            _ => 0,
        };
}
