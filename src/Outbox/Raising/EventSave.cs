namespace Outbox.Raising;

/// <summary>
/// The events of one call to <c>SaveChanges</c>, which an execution strategy may send more than once.
/// </summary>
internal sealed class EventSave : IDisposable
{
    private readonly SaveState _state;
    private readonly PendingEvents _pending;

    public EventSave(SaveState state, PendingEvents pending, List<PendingEvent> events)
    {
        _pending = pending;
        _state = state;
        Events = events;
        state.Save = this;
    }

    public List<PendingEvent> Events { get; }

    public bool IsWritten { get; set; }

    /// <summary>
    /// The save found the schema gone from under a started host that may migrate, and can be repeated.
    /// </summary>
    public bool MayCreateSchema { get; set; }

    public void Dispose()
    {
        _state.Save = null;
        if (!IsWritten)
        {
            _pending.NoteFailedSave(Events);
        }
    }
}
