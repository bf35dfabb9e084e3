using Microsoft.EntityFrameworkCore.Update;
using Outbox.Storage;

namespace Outbox.Raising;

/// <summary>
/// The events that one context has yet to store: those raised on it, then those of the entities that it tracks.
/// </summary>
internal sealed class PendingEvents(EventFactory factory, RaiseWarnings warnings)
{
    private readonly List<PendingEvent> _raised = [];
    private readonly Dictionary<IRaisesEvents, Collected> _byEntity = new(ReferenceEqualityComparer.Instance);
    private HashSet<string>? _namesInFailedSaves;

    public bool HasRaised => _raised.Count > 0;

    /// <summary>
    /// Returns the event's id. When an execution strategy runs its delegate again, and that raises exactly what the
    /// failed attempt did, the two are one event. No other event is dropped, since the retry may not raise it again.
    /// </summary>
    public Guid Add(RaisedEvent raised)
    {
        var attempt = StrategyAttempt.Current;
        bool IsLeftOver(PendingEvent pending) => attempt.IsRetryOf(pending.RaisedIn) && pending.Name == raised.Name;

        var isRetry = attempt.Number > 0;
        var same = isRetry ? _raised.Find(pending => IsLeftOver(pending) && pending.SaysTheSameAs(raised)) : null;
        if (same is not null)
        {
            CountAsRaisedIn(attempt, same);
            return same.Id;
        }

        if (isRetry ? _raised.Exists(IsLeftOver) : WasInFailedSave(raised.Name))
        {
            warnings.RaisedAgain(raised.Name);
        }

        _raised.Add(new PendingEvent(raised) { RaisedIn = attempt });
        return raised.Id;
    }

    public void NoteFailedSave(List<PendingEvent> events) =>
        (_namesInFailedSaves ??= []).UnionWith(events.Select(pending => pending.Name));

    /// <summary>Called when the context ends. A save that failed has told the application already.</summary>
    public void WarnOfUnsaved()
    {
        foreach (var pending in _raised.Where(pending => !pending.IsSaved && !WasInFailedSave(pending.Name)))
        {
            warnings.NeverSaved(pending.Name);
        }
    }

    /// <summary>
    /// Entities keep their events until <see cref="Accept"/>, so one that is detached after a failed save takes them
    /// along.
    /// </summary>
    public List<PendingEvent> Collect(IEnumerable<(IRaisesEvents Entity, IUpdateEntry Entry)> entities)
    {
        List<PendingEvent> all = [.. _raised];
        foreach (var (entity, entry) in entities)
        {
            all.AddRange(Collect(entity, entry));
        }

        return all;
    }

    /// <summary>Forgets the events that are saved.</summary>
    public void Accept()
    {
        _raised.RemoveAll(pending => pending.IsSaved);
        _namesInFailedSaves = null;
        var saved = _byEntity.Where(pair => pair.Value.Events.Exists(@event => @event.Pending.IsSaved)).ToList();
        foreach (var (entity, collected) in saved)
        {
            // Clearing is all or nothing, so whatever the entity raised since the save moves to the context.
            _raised.AddRange(Collect(entity, collected.Entry).Where(pending => !pending.IsSaved));
            entity.ClearRaisedEvents();
            _byEntity.Remove(entity);
        }
    }

    /// <summary>
    /// It stays ahead of the failed attempt's later events, unless this attempt has already raised one behind it.
    /// </summary>
    private void CountAsRaisedIn(StrategyAttempt attempt, PendingEvent pending)
    {
        var place = _raised.IndexOf(pending);
        if (_raised.FindIndex(place, later => later.RaisedIn == attempt) >= 0)
        {
            _raised.RemoveAt(place);
            _raised.Add(pending);
        }

        pending.RaisedIn = attempt;
        pending.IsSaved = false;
    }

    private List<PendingEvent> Collect(IRaisesEvents entity, IUpdateEntry entry)
    {
        var sources = entity.GetRaisedEvents();
        if (sources is not { Count: > 0 })
        {
            return [];
        }

        var before = _byEntity.GetValueOrDefault(entity)?.Events ?? [];
        var events = new List<(object Source, PendingEvent Pending)>(sources.Count);
        foreach (var (index, source) in sources.Index())
        {
            // An event that an earlier save collected keeps its id.
            var wasCollected = index < before.Count && Equals(before[index].Source, source);
            events.Add(wasCollected ? before[index] : (source, Create(source, entry)));
        }

        _byEntity[entity] = new Collected(entry, events);
        return events.ConvertAll(@event => @event.Pending);
    }

    private PendingEvent Create(object? source, IUpdateEntry entry)
    {
        if (source is null)
        {
            throw new ArgumentException($"{entry.EntityType.ShortName()} raised a null event.");
        }

        var raised = factory.Create(source, options: null, entry.Context);
        if (WasInFailedSave(raised.Name))
        {
            warnings.RaisedAgain(raised.Name);
        }

        return new PendingEvent(raised, entry);
    }

    private bool WasInFailedSave(string name) => _namesInFailedSaves?.Contains(name) == true;

    private sealed record Collected(IUpdateEntry Entry, List<(object Source, PendingEvent Pending)> Events);
}
