using System.Reflection;
using Outbox.Events;
using Outbox.Handlers;

namespace Outbox.Configuration;

/// <summary>The handlers that were found in one assembly, and what had to be left out.</summary>
internal sealed class AssemblyScan
{
    /// <param name="assembly">Where to look.</param>
    /// <param name="interfaces">What makes a class a handler.</param>
    /// <param name="filter">False for the handler classes to leave out.</param>
    /// <param name="configure">Changes the options of each.</param>
    public AssemblyScan(
        Assembly assembly,
        IReadOnlyList<HandlerInterface> interfaces,
        Func<Type, bool>? filter,
        Action<Type, HandlerOptions>? configure
    )
    {
        Assembly = assembly;
        foreach (var type in LoadTypes().Where(type => type is { IsClass: true, IsAbstract: false }))
        {
            var implemented = type.GetInterfaces()
                .Where(closed => closed.IsGenericType)
                .Select(closed => (Closed: closed, Kind: KindOf(closed, interfaces)))
                .Where(found => found.Kind is not null)
                .ToList();
            if (implemented.Count == 0 || filter?.Invoke(type) == false)
            {
                continue;
            }

            if (type.ContainsGenericParameters)
            {
                GenericClasses.Add(type);
                continue;
            }

            if (type.IsAssignableTo(typeof(ISaga)))
            {
                Sagas.Add(type);
                continue;
            }

            var options = HandlerAttribute.OptionsOf(type);
            configure?.Invoke(type, options);
            Handlers.AddRange(
                implemented.Select(found =>
                    Define(type, found.Closed, found.Kind!, options) with
                    {
                        Configure = own => configure?.Invoke(type, own),
                    }
                )
            );
        }
    }

    public Assembly Assembly { get; }

    public List<HandlerDefinition> Handlers { get; } = [];

    /// <summary>A scan cannot know which type arguments are meant.</summary>
    public List<Type> GenericClasses { get; } = [];

    /// <summary>A scan cannot know which events start a saga, or where they have its id.</summary>
    public List<Type> Sagas { get; } = [];

    /// <summary>Why some of its classes could not be loaded, if any could not.</summary>
    public string? LoadError { get; private set; }

    private static HandlerInterface? KindOf(Type closed, IReadOnlyList<HandlerInterface> interfaces) =>
        interfaces.FirstOrDefault(kind => kind.Definition == closed.GetGenericTypeDefinition());

    private static HandlerDefinition Define(Type handler, Type closed, HandlerInterface kind, HandlerOptions options)
    {
        var type = closed.GenericTypeArguments[0];
        var @event = type == typeof(RawEvent) ? EventType.Matching([">"]) : EventType.Of(type);
        return kind.Bind(new HandlerDefinition(@event, options, handler) { FoundBy = closed });
    }

    private IEnumerable<Type> LoadTypes()
    {
        try
        {
            return Assembly.GetTypes();
        }
        catch (ReflectionTypeLoadException error)
        {
            LoadError = error.LoaderExceptions.FirstOrDefault()?.Message.Trim() ?? error.Message;
            return error.Types.OfType<Type>();
        }
    }
}
