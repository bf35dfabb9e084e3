using Microsoft.EntityFrameworkCore;

namespace Outbox.Tests.Raising;

public sealed class UnsavedEventTests() : StoreTest(StoreKind.Sqlite)
{
    [Fact]
    public async Task Event_raised_after_the_last_save_warns_once()
    {
        var app = await StartProducerAsync();

        foreach (var number in new[] { 1, 2 })
        {
            await using var db = app.NewContext();
            db.Add(new Order { Number = number });
            await db.SaveChangesAsync();
            db.Raise(new OrderPlaced(number));
        }

        Assert.Contains(
            "OrderPlaced was raised on a context that was then disposed without a save",
            Assert.Single(app.Warnings())
        );
    }

    [Fact]
    public async Task Handler_that_raises_and_forgets_to_save_warns()
    {
        var app = await StartAsync(outbox =>
            outbox.On<OrderPlaced>().Do("h", (e, context) => context.Shop().Raise(new OrderShipped(e.Number)))
        );

        await app.PlaceAsync(1);

        await app.WaitForLogAsync("OrderShipped was raised on a context that was then disposed");
    }

    [Theory]
    [InlineData("cleared")]
    [InlineData("saved, not accepted")]
    [InlineData("failed")]
    public async Task Event_whose_fate_the_application_knows_does_not_warn(string fate)
    {
        var app = await StartProducerAsync();
        var db = app.NewContext();
        db.Raise(new OrderPlaced(1));

        switch (fate)
        {
            case "cleared":
                db.ChangeTracker.Clear();
                break;
            case "failed":
                db.AddRange(new Order(), new Order());
                await Assert.ThrowsAsync<DbUpdateException>(() => db.SaveChangesAsync());
                break;
            default:
                await db.SaveChangesAsync(acceptAllChangesOnSuccess: false);
                break;
        }

        await db.DisposeAsync();
        Assert.Empty(app.Warnings());
    }
}
