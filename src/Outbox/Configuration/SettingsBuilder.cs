using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Options;
using Outbox.Common;
using Outbox.Payloads;
using Outbox.Telemetry;

namespace Outbox.Configuration;

/// <summary>Lays configuration over a registration, and refuses the result with every problem at once.</summary>
internal static class SettingsBuilder
{
    private const string HandlersKey = "Handlers";
    private const string SchedulesKey = "Schedules";

    public static Settings Build(Registration registration, IServiceProvider services)
    {
        var problems = new List<string>();
        var options = new OptionsInCode(registration, services).Create(Options.DefaultName);
        var handlers = registration
            .Handlers.Select(handler => handler with { Options = handler.Options.Copy() })
            .ToList();
        var events = registration.Events.DistinctBy(@event => @event.Type).ToList();
        var schedules = registration
            .Schedules.Select(schedule => schedule with { Options = schedule.Options.Copy() })
            .ToList();

        if (services.GetService<IConfiguration>()?.GetSection(registration.Section) is { } section)
        {
            var binder = new OptionsBinder(problems);
            binder.Bind(section, options, HandlersKey, SchedulesKey);

            // Outboxes that share a section share its lists of handlers and schedules.
            var sharing = services
                .GetServices<Registration>()
                .Where(other => other.Section == registration.Section)
                .ToList();
            var handlerNames = sharing.SelectMany(other => other.Handlers).Select(handler => handler.Name).ToList();
            var handlerOptions = OptionsByName(handlers, handler => handler.Name, handler => handler.Options);
            binder.BindByName(section.GetSection(HandlersKey), "handler", handlerNames, handlerOptions);

            var scheduleNames = sharing.SelectMany(other => other.Schedules).Select(schedule => schedule.Name).ToList();
            var scheduleOptions = OptionsByName(schedules, schedule => schedule.Name, schedule => schedule.Options);
            binder.BindByName(section.GetSection(SchedulesKey), "schedule", scheduleNames, scheduleOptions);
        }

        if (registration.CreateStore is null)
        {
            problems.Add("No store is chosen. Call outbox.UsePostgreSql() or outbox.UseSqlite().");
        }

        problems.AddRange(OptionRules.Check(options));
        problems.AddRange(handlers.SelectMany(handler => OptionRules.Check(handler.Options)));
        problems.AddRange(ConfigMapRules.Check(events, handlers, registration.Retirements));
        problems.AddRange(ConfigMapRules.Check(schedules));
        if (problems.Count > 0)
        {
            throw new OutboxException(
                $"The outbox of {registration.ContextType.Name} is set up wrongly:"
                    + string.Concat(problems.Distinct().Select(problem => $"{Environment.NewLine}- {problem}"))
            );
        }

        var logger = new SafeLogger(services.GetRequiredService<ILoggerFactory>().CreateLogger("Outbox"));
        var serializer = new PayloadSerializer(registration.ConfigureJson, InputLimits.Depth, logger);
        foreach (var @event in events.Where(@event => !@event.IsPattern))
        {
            serializer.Inspect(@event.Type);
        }

        return new Settings(
            options,
            events,
            handlers,
            registration.Middleware,
            registration.Retirements,
            schedules,
            serializer
        );
    }

    /// <summary>Ignores letter case, as configuration keys do.</summary>
    private static ILookup<string, object> OptionsByName<T>(
        List<T> owners,
        Func<T, string> nameOf,
        Func<T, object> optionsOf
    ) => owners.ToLookup(nameOf, optionsOf, StringComparer.OrdinalIgnoreCase);

    /// <summary>What the registration sets, and then what <c>services.Configure</c> does.</summary>
    private sealed class OptionsInCode(Registration registration, IServiceProvider services)
        : OptionsFactory<OutboxOptions>(
            services.GetServices<IConfigureOptions<OutboxOptions>>(),
            services.GetServices<IPostConfigureOptions<OutboxOptions>>()
        )
    {
        protected override OutboxOptions CreateInstance(string name)
        {
            var options = new OutboxOptions();
            registration.ConfigureOptions?.Invoke(options);
            return options;
        }
    }
}
