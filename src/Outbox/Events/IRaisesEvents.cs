namespace Outbox;

/// <summary>
/// An entity that raises its own domain events. Saving a context that tracks it stores them, with the entity's name and
/// id, and with <c>Name:Id</c> as their key.
/// </summary>
public interface IRaisesEvents
{
    /// <summary>The events raised since they were last cleared, oldest first.</summary>
    IReadOnlyList<object> GetRaisedEvents();

    /// <summary>Forgets the events. Called once they are saved, so a failed save loses none.</summary>
    void ClearRaisedEvents();
}
