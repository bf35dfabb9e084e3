using Microsoft.EntityFrameworkCore.Update;
using Outbox.Storage;

namespace Outbox.Raising;

/// <summary>The events that one context has yet to store: those raised on it, then those of the entities that it tracks.</summary>
internal sealed class PendingEvents(EventFactory factory)
{
    private readonly List<PendingEvent> _raised = [];
    private readonly Dictionary<IRaisesEvents, Collected> _byEntity = new(ReferenceEqualityComparer.Instance);

    public bool HasRaised => _raised.Count > 0;

    public void Add(RaisedEvent raised) => _raised.Add(new PendingEvent(raised));

    /// <summary>Entities keep their events until <see cref="Accept"/>, so one that is detached after a failed save takes them along.</summary>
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
        foreach (var (entity, collected) in _byEntity.Where(pair => pair.Value.Events.Exists(@event => @event.Pending.IsSaved)).ToList())
        {
            // Clearing is all or nothing, so whatever the entity raised since the save moves to the context.
            _raised.AddRange(Collect(entity, collected.Entry).Where(pending => !pending.IsSaved));
            entity.ClearRaisedEvents();
            _byEntity.Remove(entity);
        }
    }

    private List<PendingEvent> Collect(IRaisesEvents entity, IUpdateEntry entry)
    {
        var sources = entity.GetRaisedEvents();
        if (sources is not { Count: > 0 })
        {
            return [];
        }

        var before = _byEntity.GetValueOrDefault(entity)?.Events ?? [];
        var events = sources.Select((source, index) => index < before.Count && Equals(before[index].Source, source)
            ? before[index]
            : (Source: source, Pending: new PendingEvent(factory.Create(source ?? throw new ArgumentException($"{entry.EntityType.ShortName()} raised a null event."), null, entry.Context), entry)))
            .ToList();
        _byEntity[entity] = new Collected(entry, events!);
        return events.ConvertAll(@event => @event.Pending);
    }

    private sealed record Collected(IUpdateEntry Entry, List<(object Source, PendingEvent Pending)> Events);
}
