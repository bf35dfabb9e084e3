using System.Collections.Concurrent;
using Microsoft.Extensions.Logging;
using Outbox.Telemetry;

namespace Outbox.Raising;

/// <summary>Warns once for each event name that a retry raised it beside the one that its failed attempt left.</summary>
internal sealed class RepeatWarnings(ILogger logger)
{
    private readonly ConcurrentDictionary<string, bool> _warnedOf = new();

    public void Warn(string eventName)
    {
        if (_warnedOf.TryAdd(eventName, true))
        {
            logger.RaisedAgainAfterFailure(eventName);
        }
    }
}
