using Outbox.Common;

namespace Outbox.Storage;

/// <summary>Remembers when one of the application's contexts last found no server to connect to.</summary>
internal sealed class ConnectionFailures(DatabaseErrors errors)
{
    private long _lastTicks = long.MinValue;

    public void Note(Exception error)
    {
        if (errors.IsNoServer(error))
        {
            Volatile.Write(ref _lastTicks, Uptime.Now.Ticks);
        }
    }

    public bool AnySince(TimeSpan moment) => Volatile.Read(ref _lastTicks) >= moment.Ticks;
}
