using NATS.Client.JetStream;
using NATS.Client.JetStream.Models;
using Outbox.Relaying;

namespace Outbox.Nats;

/// <summary>Creates, updates or checks the durable consumer.</summary>
internal sealed class NatsInbox(string stream, string name, NatsInboxOptions options) : IInboxTransport
{
    /// <summary>Fixed at the first contact with the stream, in case the database answers only later.</summary>
    private StreamPosition? _firstStart;

    public Binding Binding => JetStream.Binding;

    public IEnumerable<string?> Check() =>
        [
            Subjects.CheckName("stream", stream),
            Subjects.CheckName("consumer", name),
            options.FilterSubject is null || Subjects.IsFilter(options.FilterSubject)
                ? null
                : $"FilterSubject is '{options.FilterSubject}'. Give a subject, "
                    + "where * is one part and a final > is the rest.",
            options.AckWait.TotalMilliseconds is >= 100 and <= TimeSpan.MillisecondsPerDay
                ? null
                : $"AckWait is {options.AckWait}. Give 100 milliseconds to 1 day.",
            options.MaxPending >= options.BatchSize
                ? null
                : $"MaxPending is {options.MaxPending}. Give at least BatchSize, which is {options.BatchSize}.",
            options.StartFrom is null ? "StartFrom is null." : null,
        ];

    public async Task<IReceiver> OpenAsync(InboxContext inbox, CancellationToken cancellationToken)
    {
        var context = await JetStream.ConnectAsync(options.Client, inbox.Services, cancellationToken);
        if (options is { Provision: true, ConfigureStream: not null })
        {
            await JetStream.ProvisionAsync(context, stream, ConfigureStream, cancellationToken);
        }

        var source = await JetStream.FindAsync(context.GetStreamAsync(stream, cancellationToken: cancellationToken))
            ?? throw MissingStream();
        var consumer = await FindAsync(context, cancellationToken);
        if (consumer?.Info.Config is { } config && !IsUsable(config))
        {
            throw new OutboxException(
                $"The consumer '{name}' must be a pull consumer of whole messages with explicit acknowledgement. "
                    + "Delete it, or use another name."
            );
        }

        consumer = options.Provision
            ? await ProvisionAsync(context, source, consumer, inbox, cancellationToken)
            : consumer
                ?? throw new OutboxException(
                    $"The consumer '{name}' of the stream '{stream}' is missing. Create it, or turn Provision on."
                );
        if (DeliveryLimit.IsSet(consumer.Info.Config))
        {
            throw new OutboxException(DeliveryLimit.Explain(consumer.Info));
        }

        var gaps = new GapReader(source, consumer);
        if (await inbox.Positions.FindAsync(InboxPositions.Whole, cancellationToken) is null)
        {
            // The consumer was made by an operator, or by a version that kept no positions.
            var floor = await gaps.FloorAsync((ulong)source.Info.State.LastSeq + 1, cancellationToken);
            var position = StreamPosition.In(source, floor).ToString();
            await inbox.Positions.StartAsync(InboxPositions.Whole, position, cancellationToken);
        }

        return new NatsReceiver(context, consumer, gaps, inbox.Positions, options.BatchSize);
    }

    private static bool IsUsable(ConsumerConfig config) =>
        config.AckPolicy == ConsumerConfigAckPolicy.Explicit
        && string.IsNullOrEmpty(config.DeliverSubject)
        && !config.HeadersOnly;

    /// <summary>With provisioning on, the stream's producer may still create it, so the set-up is not wrong.</summary>
    private Exception MissingStream() =>
        options.Provision
            ? new NatsJSException(
                $"The stream '{stream}' does not exist yet. "
                    + "Start its producer, or set ConfigureStream to create it here."
            )
            : new OutboxException(
                $"The stream '{stream}' and its consumer '{name}' are missing. Create them, or turn Provision on."
            );

    private Task<INatsJSConsumer?> FindAsync(INatsJSContext context, CancellationToken cancellationToken) =>
        JetStream.FindAsync(context.GetConsumerAsync(stream, name, cancellationToken));

    private void ConfigureStream(StreamConfig config)
    {
        options.ConfigureStream!(config);
        if (config is { Subjects: null or { Count: 0 }, Mirror: null, Sources: null or { Count: 0 } })
        {
            config.Subjects = [$"{stream}.>"];
        }
    }

    /// <summary>An existing consumer keeps its start position, which the server does not let change.</summary>
    private async Task<INatsJSConsumer> ProvisionAsync(
        INatsJSContext context,
        INatsJSStream source,
        INatsJSConsumer? existing,
        InboxContext inbox,
        CancellationToken cancellationToken
    )
    {
        var (old, hasRun) = existing is null
            ? await NewConsumerAsync(source, inbox.Positions, cancellationToken)
            : (existing.Info.Config, false);
        var config = DeliveryLimit.Remove(old) with
        {
            FilterSubject = options.FilterSubject,
            AckWait = options.AckWait,
            MaxAckPending = options.MaxPending,
        };
        if (config == existing?.Info.Config)
        {
            return existing;
        }

        try
        {
            var consumer = await context.CreateOrUpdateConsumerAsync(stream, config, cancellationToken);
            if (hasRun)
            {
                inbox.Logger.InboxResumed(inbox.Name, "consumer");
            }

            if (DeliveryLimit.IsSet(old) && !DeliveryLimit.IsSet(consumer.Info.Config))
            {
                inbox.Logger.DeliveryLimitRemoved(inbox.Name, old.MaxDeliver);
            }

            return consumer;
        }
        catch (NatsJSApiException error) when (JetStream.IsWrongSettings(error))
        {
            // Another process may have created it first, with another start position.
            if (existing is null && await FindAsync(context, cancellationToken) is { } created)
            {
                return await ProvisionAsync(context, source, created, inbox, cancellationToken);
            }

            var refusal = $"The server refused the settings of the consumer '{name}': {error.Error.Description}.";
            throw new OutboxException(
                DeliveryLimit.IsSet(old) ? $"{DeliveryLimit.Explain(existing!.Info)} {refusal}" : refusal,
                error
            );
        }
    }

    /// <summary>It starts where the inbox has got to, if that has run before.</summary>
    private async Task<(ConsumerConfig Config, bool HasRun)> NewConsumerAsync(
        INatsJSStream source,
        InboxPositions positions,
        CancellationToken cancellationToken
    )
    {
        _firstStart ??= StreamPosition.In(source, await FindFirstStartAsync(source, cancellationToken));
        var known = await positions.FindAsync(InboxPositions.Whole, cancellationToken);
        var start = known ?? await positions.StartAsync(InboxPositions.Whole, $"{_firstStart}", cancellationToken);
        var after = await StreamPosition.Parse(start).FindInAsync(source, cancellationToken);

        // A work queue takes no start position, and has deleted what was acknowledged.
        var config = new ConsumerConfig(name) { AckPolicy = ConsumerConfigAckPolicy.Explicit };
        if (after == 0 || source.Info.Config.Retention == StreamConfigRetention.Workqueue)
        {
            config.DeliverPolicy = ConsumerConfigDeliverPolicy.All;
        }
        else
        {
            config.DeliverPolicy = ConsumerConfigDeliverPolicy.ByStartSequence;
            config.OptStartSeq = after + 1;
        }

        return (config, known is not null);
    }

    /// <summary>
    /// A start time becomes a sequence, because NATS 2.9 refuses every update to a consumer that has one.
    /// </summary>
    private async Task<ulong> FindFirstStartAsync(INatsJSStream source, CancellationToken cancellationToken)
    {
        var last = (ulong)source.Info.State.LastSeq;
        return options.StartFrom == StartFrom.Beginning ? 0
            : options.StartFrom.Since is { } since ? await source.LastBeforeAsync(since, last, cancellationToken)
            : last;
    }
}
