using System.CommandLine;
using Outbox.Cli.Input;

namespace Outbox.Cli.Commands;

/// <summary>
/// The options that choose by what an event has, apart from its payload. Events and requests are chosen by the same.
/// </summary>
/// <param name="moment">What <c>--since</c> and <c>--until</c> refer to.</param>
internal sealed class EventFilterOptions(string moment = "raised")
{
    private readonly Option<Guid?> _eventId = new("--event-id") { Description = "Only this event.", HelpName = "id" };
    private readonly Option<string> _event = Text("--event", "name", "Only events with this name.");
    private readonly Option<string> _key = Text("--key", "key", "Only events with this key.");
    private readonly Option<string> _entity = Text("--entity", "name", "Only those raised by this kind of entity.");
    private readonly Option<string> _entityId = Text(
        "--entity-id",
        "id",
        "Only those raised by the entity with this id."
    );
    private readonly Option<string> _correlationId = Text(
        "--correlation-id",
        "id",
        "Only those with this correlation id."
    );
    private readonly Option<string> _tenant = Text("--tenant", "name", "Only this tenant's.");
    private readonly Option<string> _since = Text(
        "--since",
        "when",
        $"Only those {moment} since then: an age such as 15m, or an ISO 8601 time."
    );
    private readonly Option<string> _until = Text("--until", "when", $"Only those {moment} before then.");

    public static Option<string> Text(string name, string helpName, string description) =>
        new(name) { Description = description, HelpName = helpName };

    public Command AddTo(Command command)
    {
        Option[] options = [_event, _eventId, _key, _entity, _entityId, _correlationId, _tenant, _since, _until];
        Array.ForEach(options, command.Add);
        return command;
    }

    public EventFilter Read(Invocation run, DateTimeOffset now)
    {
        var filter = new EventFilter
        {
            EventId = run.Get(_eventId),
            EventName = run.Text(_event),
            Key = run.Text(_key),
            EntityName = run.Text(_entity),
            EntityId = run.Text(_entityId),
            CorrelationId = run.Text(_correlationId),
            Tenant = run.Text(_tenant),
            Since = Values.Past(run.Text(_since), _since.Name, now),
            Until = Values.Past(run.Text(_until), _until.Name, now),
        };
        return filter.Since >= filter.Until
            ? throw ToolException.BadInput("--since is not before --until, so nothing can match.")
            : filter;
    }
}
