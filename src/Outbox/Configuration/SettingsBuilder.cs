using Microsoft.Extensions.Configuration;
using Outbox.Raising;

namespace Outbox.Configuration;

/// <summary>Lays configuration over a registration, and refuses the result with every problem at once.</summary>
internal static class SettingsBuilder
{
    private const string HandlersKey = "Handlers";

    public static Settings Build(Registration registration, IConfiguration? configuration, IEnumerable<Registration> allInHost)
    {
        var problems = new List<string>();
        var options = new OutboxOptions();
        registration.ConfigureOptions?.Invoke(options);
        var handlers = registration.Handlers.Select(handler => handler with { Options = handler.Options.Copy() }).ToList();

        if (configuration?.GetSection(registration.Section) is { } section)
        {
            var binder = new OptionsBinder(problems);
            binder.Bind(section, options, HandlersKey);

            // Outboxes that share a section share its list of handlers.
            var known = allInHost.Where(other => other.Section == registration.Section).SelectMany(other => other.Handlers).Select(handler => handler.Name).ToList();
            foreach (var entry in section.GetSection(HandlersKey).GetChildren())
            {
                if (!known.Contains(entry.Key, StringComparer.OrdinalIgnoreCase))
                {
                    problems.Add($"'{entry.Path}' names no registered handler. {Names.Suggest(entry.Key, known)}");
                }

                foreach (var handler in handlers.Where(handler => string.Equals(handler.Name, entry.Key, StringComparison.OrdinalIgnoreCase)))
                {
                    binder.Bind(entry, handler.Options);
                }
            }
        }

        if (registration.CreateStore is null)
        {
            problems.Add("No store is chosen. Call outbox.UsePostgreSql() or outbox.UseSqlite().");
        }

        problems.AddRange(OptionRules.Check(options));
        problems.AddRange(handlers.SelectMany(handler => OptionRules.Check(handler.Options)));
        problems.AddRange(ConfigMapRules.Check(handlers, registration.Retirements));
        if (problems.Count > 0)
        {
            throw new OutboxException($"The outbox of {registration.ContextType.Name} is set up wrongly:" +
                string.Concat(problems.Distinct().Select(problem => $"{Environment.NewLine}- {problem}")));
        }

        return new Settings(options, handlers, registration.Middleware, registration.Retirements, new PayloadSerializer(registration.ConfigureJson));
    }
}
