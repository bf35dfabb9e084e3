using System.Globalization;
using Outbox.Relaying;
using StackExchange.Redis;

namespace Outbox.Redis;

/// <summary>Sees to it that an inbox's group exists, at the right place, and that the inbox knows that place.</summary>
internal sealed class ConsumerGroup(string stream, string group, StartFrom startFrom)
{
    /// <summary>The one consumer name that all processes read under.</summary>
    public const string Consumer = "outbox";

    private const string Beginning = "0-0";
    private const int ClaimsAtOnce = 1000;

    /// <summary>Fixed at the first contact with Redis, in case the database answers only later.</summary>
    private string? _firstStart;

    public async Task PrepareAsync(IDatabase database, InboxContext inbox, CancellationToken cancellationToken)
    {
        var groups = await database.KeyExistsAsync(stream) ? await database.StreamGroupInfoAsync(stream) : [];
        if (groups.Where(info => info.Name == group).ToList() is not [var existing])
        {
            await CreateAsync(database, inbox, cancellationToken);
            return;
        }

        var pending = await database.StreamPendingAsync(stream, group);
        foreach (var other in pending.Consumers.Where(consumer => consumer.Name != Consumer))
        {
            await TakeOverAsync(database, other.Name);
        }

        if (await inbox.Positions.FindAsync(InboxPositions.Whole, cancellationToken) is null)
        {
            var done =
                pending.PendingMessageCount > 0 ? Before(pending.LowestPendingMessageId!) : existing.LastDeliveredId!;
            await inbox.Positions.StartAsync(InboxPositions.Whole, done, cancellationToken);
        }
    }

    /// <summary>An entry's id is its time in milliseconds and a counter.</summary>
    private static (ulong Time, ulong Counter) Parse(string id)
    {
        var parts = Array.ConvertAll(id.Split('-'), part => ulong.Parse(part, CultureInfo.InvariantCulture));
        return (parts[0], parts[1]);
    }

    private static string Before(string id) =>
        Parse(id) switch
        {
            (var time, > 0 and var counter) => $"{time}-{counter - 1}",
            (> 0 and var time, _) => $"{time - 1}-{ulong.MaxValue}",
            _ => Beginning,
        };

    private async Task CreateAsync(IDatabase database, InboxContext inbox, CancellationToken cancellationToken)
    {
        var last = await LastIdAsync(database);
        _firstStart ??= startFrom.Since?.ToUnixTimeMilliseconds() switch
        {
            null => last,
            <= 0 => Beginning,
            var since => Before($"{since}-0"),
        };

        var known = await inbox.Positions.FindAsync(InboxPositions.Whole, cancellationToken);
        var after = known ?? await inbox.Positions.StartAsync(InboxPositions.Whole, _firstStart, cancellationToken);

        // A stream that ends before what was read of it is a new one. Only a start time can lie ahead of its end.
        var isStartTime = after == _firstStart && startFrom.Since is not null;
        if (!isStartTime && Parse(await LastIdAsync(database)).CompareTo(Parse(after)) < 0)
        {
            after = Beginning;
            inbox.Positions.Move(InboxPositions.Whole, after);
            await inbox.Positions.SaveAsync(cancellationToken);
        }

        try
        {
            await database.RunEvenIfFullAsync(
                () => database.StreamCreateConsumerGroupAsync(stream, group, after, createStream: true),
                "return redis.call('XGROUP', 'CREATE', KEYS[1], ARGV[1], ARGV[2], 'MKSTREAM') and 1",
                stream,
                [group, after]
            );
            if (known is not null)
            {
                inbox.Logger.InboxResumed(inbox.Name, "consumer group");
            }
        }
        catch (RedisServerException error) when (error.Message.Contains("BUSYGROUP", StringComparison.Ordinal))
        {
            // Another process was first.
        }
    }

    private async Task<string> LastIdAsync(IDatabase database) =>
        await database.KeyExistsAsync(stream)
            ? (await database.StreamInfoAsync(stream)).LastGeneratedId.ToString()
            : Beginning;

    /// <summary>What another program read in this group and never acknowledged would otherwise wait for ever.</summary>
    private async Task TakeOverAsync(IDatabase database, RedisValue other)
    {
        while (await database.StreamPendingMessagesAsync(stream, group, ClaimsAtOnce, other) is { Length: > 0 } held)
        {
            var ids = Array.ConvertAll(held, entry => entry.MessageId);
            if (await database.StreamClaimIdsOnlyAsync(stream, group, Consumer, minIdleTimeInMs: 0, ids) is [])
            {
                // These were trimmed from the stream, and an old server keeps them pending all the same.
                await database.StreamAcknowledgeAsync(stream, group, ids);
            }
        }
    }
}
