using System.Collections.Concurrent;
using System.Diagnostics;
using Outbox.Storage;

namespace Outbox.Relaying;

/// <summary>
/// How far one inbox has read, kept in the application's database for the day that the broker forgets it.
/// Everything up to a position is stored. A position may lag, since what is read again is dropped as a repeat.
/// </summary>
internal sealed class InboxPositions(IInboxStore store, string inbox)
{
    /// <summary>The part for a source that has no partitions.</summary>
    public const string Whole = "";

    private static readonly TimeSpan SaveInterval = TimeSpan.FromSeconds(1);

    /// <summary>The last position seen for each part, to restore its row if a clean-up deletes it.</summary>
    private readonly ConcurrentDictionary<string, string> _known = new();
    private readonly ConcurrentDictionary<string, string> _unsaved = new();
    private long _savedAt;

    /// <summary>Null if this inbox has never recorded one, in any process.</summary>
    public async Task<string?> FindAsync(string part, CancellationToken cancellationToken)
    {
        await SaveAsync(cancellationToken);
        if (await store.FindAsync(inbox, part, cancellationToken) is { } stored)
        {
            return _known[part] = stored;
        }

        return _known.TryGetValue(part, out var known) ? await StartAsync(part, known, cancellationToken) : null;
    }

    /// <summary>Records where the inbox starts, and returns it. Of processes that start at once, one wins.</summary>
    public async Task<string> StartAsync(string part, string position, CancellationToken cancellationToken) =>
        _known[part] = await store.AddAsync(inbox, part, position, cancellationToken);

    /// <summary>Notes a position, for the next save.</summary>
    public void Move(string part, string position) => _unsaved[part] = _known[part] = position;

    /// <summary>Saves at most once a second, so that a busy inbox does not pay a commit for each batch.</summary>
    public Task SaveIfDueAsync(CancellationToken cancellationToken) =>
        Stopwatch.GetElapsedTime(_savedAt) < SaveInterval ? Task.CompletedTask : SaveAsync(cancellationToken);

    public async Task SaveAsync(CancellationToken cancellationToken)
    {
        foreach (var unsaved in _unsaved)
        {
            await store.SetAsync(inbox, unsaved.Key, unsaved.Value, cancellationToken);
            _unsaved.TryRemove(unsaved);
            _savedAt = Stopwatch.GetTimestamp();
        }
    }
}
