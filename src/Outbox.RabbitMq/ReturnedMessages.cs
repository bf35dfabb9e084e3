namespace Outbox.RabbitMq;

/// <summary>
/// Puts the messages that a quorum queue took back from lost consumers in their first order. The queue keeps them in
/// a list, delivers from its head and appends what comes back. So a consumer that took only some of them moves those
/// behind the rest, and leaves them with one return more. Sorting all of them by their returns undoes that.
/// </summary>
internal static class ReturnedMessages
{
    /// <summary>No inbox holds more by its own settings.</summary>
    private const int MostMessages = 20_000;
    private const long MostBytes = 64 * 1024 * 1024;

    private static readonly TimeSpan Quiet = TimeSpan.FromMilliseconds(250);
    private static readonly TimeSpan LongestQuiet = TimeSpan.FromSeconds(5);

    /// <summary>Takes all the returned messages, oldest first. Null if the prefetch hides some of them.</summary>
    /// <param name="subscription">One that holds nothing older.</param>
    /// <param name="countReady">Asks how many messages the queue has yet to deliver.</param>
    /// <param name="cancellationToken">Stops the wait.</param>
    public static async Task<List<Delivery>?> TakeAsync(
        Subscription subscription,
        Func<Task<uint>> countReady,
        CancellationToken cancellationToken
    )
    {
        var returned = new List<Delivery>();
        var quietFor = TimeSpan.Zero;
        var wasDrained = false;
        while (quietFor < LongestQuiet)
        {
            if (await subscription.WaitAsync(Quiet, cancellationToken))
            {
                // New messages come only after all the returned ones.
                if (subscription.Arrived.TryPeek(out var next) && next.Returns == 0)
                {
                    break;
                }

                returned.Add(await subscription.Arrived.ReadAsync(cancellationToken));
                quietFor = TimeSpan.Zero;
                wasDrained = false;
                continue;
            }

            // The queue's answer can overtake its last deliveries, so it counts only after one more quiet spell.
            if (wasDrained)
            {
                break;
            }

            quietFor += Quiet;
            wasDrained = await countReady() == 0;
            if (!wasDrained && returned.Count >= subscription.Prefetch)
            {
                var mayTakeMore = returned.Count < MostMessages && returned.Sum(held => held.Message.Size) < MostBytes;
                return mayTakeMore ? null : Sorted(returned);
            }
        }

        return Sorted(returned);
    }

    /// <summary>
    /// The prefetch to try next. Each try is one more delivery for the messages, so the steps are large.
    /// </summary>
    public static int Widen(int prefetch) => Math.Clamp(4 * prefetch, 1024, MostMessages);

    private static List<Delivery> Sorted(List<Delivery> returned) =>
        [.. returned.OrderByDescending(delivery => delivery.Returns)];
}
