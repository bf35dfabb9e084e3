namespace Outbox.Payloads;

/// <summary>
/// The state of one payload being written or read, for the contracts' callbacks, which System.Text.Json gives none.
/// Both are synchronous, so it can belong to the thread. An ordinary record uses none of it.
/// </summary>
internal sealed class PayloadScope
{
    [ThreadStatic]
    private static PayloadScope? _current;

    private Dictionary<object, Dictionary<StoredMember, object?>>? _values;
    private HashSet<(object Member, Type Type)>? _noted;
    private List<Action>? _onExit;

    private PayloadScope() { }

    /// <summary>It is created when it is first needed.</summary>
    public static PayloadScope Current => _current ??= new PayloadScope();

    /// <summary>The objects that are being written, from the event down. Only guarded writing keeps it.</summary>
    public HashSet<object> Path => field ??= new(ReferenceEqualityComparer.Instance);

    /// <summary>Set by a member's getter for the condition that is asked right after it.</summary>
    public bool SkipsMember { get; set; }

    /// <summary>The types that were found in members declared as something more general.</summary>
    public static HashSet<(object Member, Type Type)>? Noted => _current?._noted;

    /// <summary>Starts a payload. A getter may raise an event of its own, so one can start within another.</summary>
    public static Exit Enter()
    {
        var outer = _current;
        _current = null;
        return new Exit(outer);
    }

    public void Note(object member, Type type) => (_noted ??= []).Add((member, type));

    public void OnExit(Action undo) => (_onExit ??= []).Add(undo);

    /// <summary>The values that have been read so far for an object.</summary>
    public Dictionary<StoredMember, object?> ValuesOf(object target)
    {
        _values ??= new(ReferenceEqualityComparer.Instance);
        return _values.TryGetValue(target, out var values) ? values : _values[target] = [];
    }

    public Dictionary<StoredMember, object?> TakeValues(object target) =>
        _values is not null && _values.Remove(target, out var values) ? values : [];

    internal readonly struct Exit(PayloadScope? outer) : IDisposable
    {
        public void Dispose()
        {
            var ended = _current;
            _current = outer;
            ended?._onExit?.ForEach(undo => undo());
        }
    }
}
