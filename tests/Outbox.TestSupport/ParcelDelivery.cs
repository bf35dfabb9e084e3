namespace Outbox.TestSupport;

public sealed record DeliveryOverdue;

public sealed record ParcelPacked(string Parcel);

public sealed record ParcelScanned(string Parcel, string Problem = null);

public sealed record ParcelDelivered(string Parcel);

public sealed class DeliveryState
{
    public string Parcel { get; set; }

    public int Scans { get; set; }
}

/// <summary>A saga for the tests of the tools. A scan with a problem is dead at once.</summary>
public sealed class ParcelDelivery
    : Saga<DeliveryState>,
        IEventHandler<ParcelPacked>,
        IEventHandler<ParcelScanned>,
        IEventHandler<ParcelDelivered>,
        IEventHandler<DeliveryOverdue>
{
    public static void AddTo(OutboxBuilder outbox) =>
        outbox
            .Saga<ParcelDelivery>(options => options.Name = "Delivery")
            .StartedBy<ParcelPacked>(e => e.Parcel)
            .On<ParcelScanned>(e => e.Parcel)
            .On<ParcelDelivered>(e => e.Parcel);

    /// <summary>Raises the events one at a time, and waits until each has run or died.</summary>
    public static async Task RunAsync(TestApp app, string tenant, params object[] events)
    {
        foreach (var @event in events)
        {
            var id = await app.RaiseAsync(@event, new RaiseOptions { Tenant = tenant });
            await Wait.UntilAsync(async () =>
                (await app.Admin.GetEventAsync(id)).Requests is [{ State: RequestState.Succeeded or RequestState.Dead }]
            );
        }
    }

    public Task HandleAsync(ParcelPacked @event, HandlerContext context, CancellationToken cancellationToken)
    {
        State.Parcel = @event.Parcel;
        Timeout(new DeliveryOverdue(), TimeSpan.FromDays(3));
        return Task.CompletedTask;
    }

    public Task HandleAsync(ParcelScanned @event, HandlerContext context, CancellationToken cancellationToken)
    {
        State.Scans++;
        return @event.Problem is null ? Task.CompletedTask : throw new PermanentException(@event.Problem);
    }

    public Task HandleAsync(ParcelDelivered @event, HandlerContext context, CancellationToken cancellationToken)
    {
        Complete();
        return Task.CompletedTask;
    }

    public Task HandleAsync(DeliveryOverdue @event, HandlerContext context, CancellationToken cancellationToken) =>
        Task.CompletedTask;
}
