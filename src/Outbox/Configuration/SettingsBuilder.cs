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
    private const string SchemaKey = "Schema";

    public static Settings Build(Registration registration, IServiceProvider services)
    {
        var map = new ConfigMap(registration);
        var (events, handlers) = (map.Events, map.Handlers);
        List<string> problems = [.. map.Problems];
        var options = new OptionsInCode(registration, services).Create(Options.DefaultName);
        var schedules = registration
            .Schedules.Select(schedule => schedule with { Options = schedule.Options.Copy() })
            .ToList();

        var section = services.GetService<IConfiguration>()?.GetSection(registration.Section);
        if (section is not null)
        {
            var binder = new OptionsBinder(problems);
            binder.Bind(section, options, HandlersKey, SchedulesKey, SchemaKey);
            if (section.GetSection(SchemaKey).GetChildren().Any())
            {
                problems.Add($"'{section.Path}:{SchemaKey}' is a value, not a section. Give the schema's name.");
            }

            // Outboxes that share a section share its lists of handlers and schedules.
            var sharing = services
                .GetServices<Registration>()
                .Where(other => other.Section == registration.Section)
                .ToList();
            var handlerNames = sharing.SelectMany(other => other.AllHandlers).Select(handler => handler.Name).ToList();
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

        problems.AddRange(registration.Checks.SelectMany(check => check(handlers)));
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
        var serializer = new PayloadSerializer(registration.ConfigureJson, InputLimits.Depth, logger)
        {
            Codecs = new Codecs(registration.Codecs, codec => (IPayloadCodec)services.GetRequiredService(codec)),
        };

        // Events that a scan found are inspected when they are first used. There may be hundreds, at a millisecond each.
        foreach (var @event in registration.Events.Where(@event => !@event.IsAbstract))
        {
            serializer.Inspect(@event.Type);
        }

        WarnOfWhatScansLeftOut(registration, logger);
        return new Settings(
            options,
            events,
            handlers,
            registration.Middleware,
            registration.Retirements,
            schedules,
            serializer
        )
        {
            Schema = section?[SchemaKey],
        };
    }

    private static void WarnOfWhatScansLeftOut(Registration registration, ILogger logger)
    {
        foreach (var scan in registration.Scans.Where(scan => scan.LoadError is not null))
        {
            logger.AssemblyPartlyLoaded(scan.Assembly.GetName().Name, scan.LoadError!);
        }

        var subscribed = registration
            .Handlers.Where(handler => handler.Class is { IsGenericType: true })
            .Select(handler => handler.Class!.GetGenericTypeDefinition());
        foreach (var generic in registration.Scans.SelectMany(scan => scan.GenericClasses).Except(subscribed))
        {
            logger.GenericHandlerSkipped(Names.Of(generic));
        }

        var registered = registration.Handlers.Select(handler => handler.Class).OfType<Type>();
        foreach (var saga in registration.Scans.SelectMany(scan => scan.Sagas).Except(registered))
        {
            logger.SagaSkipped(Names.Of(saga));
        }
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
