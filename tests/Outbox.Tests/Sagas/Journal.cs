namespace Outbox.Tests.Sagas;

public sealed record Opened(string Id, string Note = "opened");

public sealed record Written(string Id, string Note);

public sealed record Closed(string Id);

public sealed record Reminder(string Note);

public sealed class JournalState
{
    public List<string> Notes { get; } = [];
}

/// <summary>What a test has each step do, after it has added its note.</summary>
public sealed class Script
{
    public Func<Journal, HandlerContext, Task> Step { get; set; } = (_, _) => Task.CompletedTask;

    /// <summary>Adds an action for the steps with this note.</summary>
    public void On(string note, Action<Journal> action) => OnAsync(note, (journal, _) =>
        {
            action(journal);
            return Task.CompletedTask;
        });

    public void OnAsync(string note, Func<Journal, HandlerContext, Task> action)
    {
        var earlier = Step;
        Step = async (journal, context) =>
        {
            await earlier(journal, context);
            await (journal.State.Notes[^1] == note ? action(journal, context) : Task.CompletedTask);
        };
    }
}

/// <summary>A saga that notes each event, and lets a test call what only a saga may.</summary>
public sealed class Journal(Script script)
    : Saga<JournalState>,
        IEventHandler<Opened>,
        IEventHandler<Written>,
        IEventHandler<Closed>,
        IEventHandler<Reminder>
{
    public Task HandleAsync(Opened @event, HandlerContext context, CancellationToken cancellationToken) =>
        NoteAsync(@event.Note, context);

    public Task HandleAsync(Written @event, HandlerContext context, CancellationToken cancellationToken) =>
        NoteAsync(@event.Note, context);

    public Task HandleAsync(Reminder @event, HandlerContext context, CancellationToken cancellationToken) =>
        NoteAsync(@event.Note, context);

    public Task HandleAsync(Closed @event, HandlerContext context, CancellationToken cancellationToken)
    {
        Complete();
        return NoteAsync("closed", context);
    }

    public void Remind(string note, TimeSpan delay, string name = null) => Timeout(new Reminder(note), delay, name);

    public void Remind(string note, DateTimeOffset at) => Timeout(new Reminder(note), at);

    public void Forget(string name = null) => CancelTimeout<Reminder>(name);

    public void SetUntyped(object timeout) => Timeout(timeout, TimeSpan.Zero);

    public void Finish() => Complete();

    public void Replace(JournalState state) => State = state;

    private Task NoteAsync(string note, HandlerContext context)
    {
        State.Notes.Add(note);
        return script.Step(this, context);
    }
}
