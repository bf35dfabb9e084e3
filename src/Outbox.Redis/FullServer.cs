using StackExchange.Redis;

namespace Outbox.Redis;

/// <summary>
/// At <c>maxmemory</c> Redis refuses every command that could use memory, and every transaction.
/// An inbox needs a few bytes to read, and until it has read, nothing can safely be trimmed.
/// </summary>
internal static class FullServer
{
    /// <summary>Runs a command, or a script that does the same if the server is full. That needs Redis 7.</summary>
    public static async Task<bool> RunEvenIfFullAsync(
        this IDatabase database,
        Func<Task<bool>> command,
        string script,
        RedisKey key,
        RedisValue[] arguments
    )
    {
        try
        {
            return await command();
        }
        catch (RedisServerException full) when (full.Message.StartsWith("OOM", StringComparison.Ordinal))
        {
            try
            {
                var result = await database.ScriptEvaluateAsync($"#!lua flags=allow-oom\n{script}", [key], arguments);
                return !result.IsNull;
            }
            catch (RedisServerException error) when (!error.Message.Contains("BUSYGROUP", StringComparison.Ordinal))
            {
                throw new Relaying.BrokerProblemException(
                    "Redis is at maxmemory, and an inbox can read then only on Redis 7 or later with the right to "
                        + "run scripts. Free some memory, or raise maxmemory.",
                    error
                );
            }
        }
    }
}
