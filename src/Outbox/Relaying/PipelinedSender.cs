namespace Outbox.Relaying;

/// <summary>A sender for a client that gives each message a task, and keeps many in flight by itself.</summary>
internal abstract class PipelinedSender : ISender
{
    public Task<Exception?[]> SendAsync(OutgoingMessage[] batch, CancellationToken cancellationToken) =>
        Task.WhenAll(batch.Select(message => TrySendAsync(message, cancellationToken)));

    public abstract ValueTask DisposeAsync();

    /// <summary>Completes when the broker has confirmed, and throws any other outcome.</summary>
    protected abstract Task SendAsync(OutgoingMessage message, CancellationToken cancellationToken);

    private async Task<Exception?> TrySendAsync(OutgoingMessage message, CancellationToken cancellationToken)
    {
        try
        {
            await SendAsync(message, cancellationToken).WaitAsync(cancellationToken);
            return null;
        }
        catch (Exception error)
        {
            return error;
        }
    }
}
