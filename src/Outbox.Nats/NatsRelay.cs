using NATS.Client.JetStream;
using NATS.Client.JetStream.Models;
using Outbox.Events;
using Outbox.Relaying;

namespace Outbox.Nats;

/// <summary>Sees to it that the stream takes every subject of the relay.</summary>
internal sealed class NatsRelay(string stream, EventType events, NatsRelayOptions options) : IRelayTransport
{
    public Binding Binding => JetStream.Binding;

    public IEnumerable<string?> Check() =>
        [
            Subjects.CheckName("stream", stream),
            options.SubjectPrefix is "" || (options.SubjectPrefix is [.. var words, '.'] && Subjects.IsLiteral(words))
                ? null
                : $"SubjectPrefix is '{options.SubjectPrefix}'. Give an empty one, or a subject and a dot. "
                    + $"{Subjects.Rule}",
        ];

    public string? CheckEventName(string name) =>
        Subjects.IsLiteral(name)
            ? null
            : $"The event name '{name}' is not a valid NATS subject. "
                + $"{Subjects.Rule} Give it another with [EventName(\"...\")].";

    public async Task<ISender> OpenAsync(IServiceProvider services, CancellationToken cancellationToken)
    {
        var context = await JetStream.ConnectAsync(options.Client, services, cancellationToken);
        var config = options.Provision
            ? await JetStream.ProvisionAsync(context, stream, Configure, cancellationToken)
            : await FindConfigAsync(context, cancellationToken);
        if (config is null)
        {
            throw new OutboxException(
                $"The stream '{stream}' is missing. Create it with the subjects "
                    + $"{string.Join(", ", MissingSubjects(null))}, or turn Provision on."
            );
        }

        if (MissingSubjects(config) is { Count: > 0 } missing)
        {
            throw new OutboxException(
                $"The stream '{stream}' is missing the subjects {string.Join(", ", missing)}. "
                    + "Add them, or turn Provision on."
            );
        }

        if (config.NoAck)
        {
            throw new OutboxException($"The stream '{stream}' has NoAck set, so it would never confirm an event.");
        }

        var replies = await Replies.SubscribeAsync(context.Connection, cancellationToken);
        return new NatsSender(context, replies, config, options.SubjectPrefix);
    }

    private async Task<StreamConfig?> FindConfigAsync(INatsJSContext context, CancellationToken cancellationToken)
    {
        var found = await JetStream.FindAsync(context.GetStreamAsync(stream, cancellationToken: cancellationToken));
        return found?.Info.Config;
    }

    private List<string> MissingSubjects(StreamConfig? config) =>
        [
            .. events
                .AllNames.Select(name => options.SubjectPrefix + name)
                .Where(Subjects.IsFilter)
                .Where(subject => config?.Subjects?.Any(filter => Subjects.Covers(filter, subject)) != true),
        ];

    private void Configure(StreamConfig config)
    {
        options.ConfigureStream?.Invoke(config);
        foreach (var missing in MissingSubjects(config))
        {
            var subject = options.SubjectPrefix is "" ? missing : $"{options.SubjectPrefix}>";

            // A stream's subjects may not overlap.
            if (config.Subjects?.Any(filter => Subjects.Covers(filter, subject)) != true)
            {
                config.Subjects =
                [
                    .. (config.Subjects ?? []).Where(filter => !Subjects.Covers(subject, filter)),
                    subject,
                ];
            }
        }
    }
}
