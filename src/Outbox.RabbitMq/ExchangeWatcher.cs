using System.Diagnostics;
using Outbox.Relaying;
using RabbitMQ.Client;
using RabbitMQ.Client.Exceptions;

namespace Outbox.RabbitMq;

/// <summary>
/// Holds a relay back after its exchange was deleted, until every running inbox has bound its queue again.
/// Before that, an event would be confirmed by the first queue, and the others would never get it.
/// Relays and inboxes leave a deleted exchange missing for a moment, so that even an idle relay sees it.
/// </summary>
internal sealed class ExchangeWatcher(string exchange, bool provision)
{
    private static readonly TimeSpan Interval = BindingKeeper.Interval / 4;
    private static readonly TimeSpan RebindingTime = 2 * BindingKeeper.Interval;

    private bool _hadExchange;
    private volatile Deletion? _deletion;

    /// <summary>Declares or checks the exchange, and throws while the relay must wait.</summary>
    public async Task PrepareAsync(Session session, CancellationToken cancellationToken)
    {
        var isDeleted = _hadExchange && !await session.HasExchangeAsync(exchange, cancellationToken);
        if (isDeleted && Stopwatch.GetElapsedTime(NoteDeletion().NoticedAt) < BindingKeeper.Interval)
        {
            ThrowIfWaiting();
        }

        await session.RequireExchangeAsync(exchange, provision, cancellationToken);
        _hadExchange = true;
        if (_deletion is { } deletion)
        {
            var backAt = deletion.BackAt ??= Stopwatch.GetTimestamp();
            _deletion = Stopwatch.GetElapsedTime(backAt) < RebindingTime ? deletion : null;
        }

        ThrowIfWaiting();
    }

    public void ThrowIfWaiting()
    {
        if (_deletion is not null)
        {
            throw new BrokerProblemException(
                $"The exchange '{exchange}' was deleted, and its bindings with it. The relay waits a few seconds "
                    + "for inboxes to bind again. Bind any other queue yourself."
            );
        }
    }

    public void Deleted() => NoteDeletion();

    /// <summary>Asks for the exchange until it or the connection is gone. It never throws.</summary>
    public async Task WatchAsync(IConnection connection)
    {
        try
        {
            await using var channel = await connection.CreateChannelAsync();
            while (true)
            {
                await Task.Delay(Interval);
                await channel.ExchangeDeclarePassiveAsync(exchange);
            }
        }
        catch (OperationInterruptedException error) when (error.ShutdownReason?.ReplyCode == Constants.NotFound)
        {
            Deleted();
        }
        catch (Exception)
        {
            // The sender is closed, or fails at its next batch.
        }
    }

    private Deletion NoteDeletion() =>
        _deletion = _deletion is { BackAt: null } known ? known : new Deletion(Stopwatch.GetTimestamp());

    private sealed record Deletion(long NoticedAt)
    {
        /// <summary>When the relay first found the exchange again.</summary>
        public long? BackAt { get; set; }
    }
}
