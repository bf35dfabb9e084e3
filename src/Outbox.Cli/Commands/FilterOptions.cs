using System.CommandLine;
using static Outbox.Cli.Commands.EventFilterOptions;

namespace Outbox.Cli.Commands;

/// <summary>
/// The options that choose requests in one state. They are the same for looking and for changing, so what is listed is
/// what is changed.
/// </summary>
internal sealed class FilterOptions(RequestState state)
{
    private readonly EventFilterOptions _ofEvent = new(state == RequestState.Dead ? "that died" : "raised");
    private readonly Option<string> _handler = Text("--handler", "name", "Only this handler's.");
    private readonly Option<string> _error = Text(
        "--error",
        "text",
        "Only those whose last error contains this, in any letter case."
    );
    private readonly Option<string> _errorType = Text(
        "--error-type",
        "type",
        "Only those whose last error has this full type name."
    );

    /// <summary>The filter when no option is given.</summary>
    public RequestFilter All { get; } = new() { State = state };

    public Command AddTo(Command command)
    {
        Array.ForEach([_handler, _error, _errorType], command.Add);
        return _ofEvent.AddTo(command);
    }

    public RequestFilter Read(Invocation run, DateTimeOffset now)
    {
        var ofEvent = _ofEvent.Read(run, now);
        return All with
        {
            HandlerName = run.Text(_handler),
            ErrorText = run.Text(_error),
            ErrorType = run.Text(_errorType),
            EventName = ofEvent.EventName,
            EventId = ofEvent.EventId,
            Key = ofEvent.Key,
            EntityName = ofEvent.EntityName,
            EntityId = ofEvent.EntityId,
            CorrelationId = ofEvent.CorrelationId,
            Tenant = ofEvent.Tenant,
            Since = ofEvent.Since,
            Until = ofEvent.Until,
        };
    }
}
