using Confluent.Kafka;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Logging;
using Outbox.Relaying;
using Outbox.Telemetry;

namespace Outbox.Kafka;

/// <summary>What the relay and the inbox both need from the client.</summary>
internal static class KafkaClients
{
    public static Binding Binding { get; } = new("ce_");

    public static string? CheckTopic(string topic) =>
        topic is not ("." or "..")
        && topic.Length <= 249
        && topic.All(letter => char.IsAsciiLetterOrDigit(letter) || letter is '.' or '_' or '-')
            ? null
            : $"The topic name '{topic}' is invalid. Give up to 249 ASCII letters, digits, dots, "
                + "underscores and hyphens.";

    /// <summary>A config made from another shares its values, and would change the application's.</summary>
    public static Dictionary<string, string> Copy(ClientConfig client) => new(client);

    /// <summary>Without a log handler the client writes to standard error.</summary>
    public static void LogUnlessSet(IServiceProvider services, Action<Action<object, LogMessage>> setHandler)
    {
        var logger = new SafeLogger(services.GetRequiredService<ILoggerFactory>().CreateLogger("Outbox"));
        try
        {
            setHandler((_, message) => logger.ClientSaid("Kafka", message.Message));
        }
        catch (InvalidOperationException)
        {
            // The application has set its own.
        }
    }

    /// <summary>Building a client contacts no server, so it fails only for its settings.</summary>
    public static T Build<T>(Func<T> build)
    {
        try
        {
            return build();
        }
        catch (Exception error) when (error is ArgumentException or InvalidOperationException)
        {
            throw new OutboxException($"The Kafka client refused its settings: {error.Message}", error);
        }
    }

    /// <summary>The client's waits block, so they are kept off the thread pool.</summary>
    public static Task<T> OnOwnThreadAsync<T>(Func<T> work) =>
        Task.Factory.StartNew(
            work,
            CancellationToken.None,
            TaskCreationOptions.LongRunning | TaskCreationOptions.RunContinuationsAsynchronously,
            TaskScheduler.Default
        );
}
