using System.Data.Common;
using System.Diagnostics;
using Outbox.Raising;
using Outbox.Storage;

namespace Outbox.Relaying;

/// <summary>Commits received messages as events, in order, in transactions of a size that gets through.</summary>
internal sealed class InboxWriter(ContextSource contexts, ReceivedEvents events)
{
    private readonly ByteLimit _limit = new();

    /// <summary>Commits the first of the messages, as many as fit one transaction, and returns how many.</summary>
    public async Task<int> StoreSomeAsync(IEnumerable<IncomingMessage> messages, CancellationToken stopping)
    {
        var (count, bytes) = _limit.Fit(messages, message => message.Size);
        var startedAt = Stopwatch.GetTimestamp();
        try
        {
            await StoreAsync([.. messages.Take(count)], stopping);
        }
        catch
        {
            _limit.Failed(bytes, startedAt);
            throw;
        }

        _limit.Succeeded(bytes, startedAt);
        return count;
    }

    /// <summary>SQLSTATE classes 22 and 54: the database is up, but refuses the data.</summary>
    private static DbException? FindDataError(Exception? error) =>
        error switch
        {
            null => null,
            DbException { SqlState: ['2', '2', ..] or ['5', '4', ..] } found => found,
            _ => FindDataError(error.InnerException),
        };

    private async Task StoreAsync(IncomingMessage[] messages, CancellationToken stopping)
    {
        try
        {
            await SaveAsync(messages.Select(events.From), stopping);
        }
        catch (Exception error) when (FindDataError(error) is { } dataError)
        {
            if (messages is [var only])
            {
                await SaveAsync([events.Unreadable(only, $"The database refused it: {dataError.Message}")], stopping);
                return;
            }

            foreach (var half in messages.Chunk((messages.Length + 1) / 2))
            {
                await StoreAsync(half, stopping);
            }
        }
    }

    private async Task SaveAsync(IEnumerable<RaisedEvent> received, CancellationToken stopping)
    {
        await using var borrowed = contexts.BorrowContext();
        var tracker = RaisingStateManager.Of(borrowed.Context);
        foreach (var @event in received.DistinctBy(@event => @event.Id))
        {
            tracker.Raise(@event);
        }

        await borrowed.Context.SaveChangesAsync(stopping);
    }
}
