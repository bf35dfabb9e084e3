using StackExchange.Redis;

namespace Outbox.Redis;

/// <summary>
/// Makes the processes of a group take turns, through a key that expires.
/// The client's own lock uses transactions, which a full server refuses.
/// </summary>
/// <param name="database">The stream's database.</param>
/// <param name="key">The lock's key.</param>
/// <param name="reader">Names this process.</param>
internal sealed class ReaderLock(IDatabase database, RedisKey key, string reader)
{
    private static readonly TimeSpan Turn = TimeSpan.FromSeconds(10);

    /// <summary>Takes or extends this process's turn. False if it is another's.</summary>
    public async Task<bool> HoldAsync()
    {
        var holder = await database.StringGetAsync(key);
        if (!holder.IsNull)
        {
            return holder == reader && await database.KeyExpireAsync(key, Turn);
        }

        return await database.RunEvenIfFullAsync(
            () => database.LockTakeAsync(key, reader, Turn),
            "return redis.call('SET', KEYS[1], ARGV[1], 'NX', 'PX', ARGV[2])",
            key,
            [reader, (long)Turn.TotalMilliseconds]
        );
    }

    public async Task ReleaseAsync()
    {
        if (await database.StringGetAsync(key) == reader)
        {
            await database.KeyDeleteAsync(key);
        }
    }
}
