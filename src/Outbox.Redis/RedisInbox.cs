using Outbox.Relaying;

namespace Outbox.Redis;

/// <summary>Creates the consumer group if it is missing.</summary>
internal sealed class RedisInbox(string stream, string group, RedisInboxOptions options) : IInboxTransport
{
    /// <summary>
    /// It outlives each receiver, so that after a failure this process need not wait for its own turn to end.
    /// </summary>
    private readonly string _reader = Guid.NewGuid().ToString();

    private ConsumerGroup? _group;

    public Binding Binding => RedisStreams.Binding;

    public IEnumerable<string?> Check() =>
        [
            options.PollInterval.TotalMilliseconds is >= 1 and <= 5000
                ? null
                : $"PollInterval is {options.PollInterval}. Give 1 millisecond to 5 seconds.",
            options.StartFrom is null ? "StartFrom is null." : null,
        ];

    public async Task<IReceiver> OpenAsync(InboxContext inbox, CancellationToken cancellationToken)
    {
        var database = await RedisStreams.ConnectAsync(options.Client, inbox.Services, stream, cancellationToken);
        _group ??= new ConsumerGroup(stream, group, options.StartFrom);
        await _group.PrepareAsync(database, inbox, cancellationToken).WaitAsync(cancellationToken);
        var turn = new ReaderLock(database, $"{stream}:reader:{group}", _reader);
        return new RedisReceiver(database, stream, group, turn, inbox.Positions, options);
    }
}
