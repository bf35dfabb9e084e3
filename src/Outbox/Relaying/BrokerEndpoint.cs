using Microsoft.Extensions.Logging;

namespace Outbox.Relaying;

/// <summary>What relays and inboxes have in common: they connect to a broker, and pause while that fails.</summary>
internal abstract class BrokerEndpoint(string title, ILogger logger) : IAsyncDisposable
{
    private static readonly TimeSpan RetryInterval = TimeSpan.FromSeconds(1);

    private Exception? _error;

    /// <summary>How long to wait for the broker when no batch sets a limit.</summary>
    public static TimeSpan BrokerTimeout { get; } = TimeSpan.FromSeconds(15);

    public string Title => title;

    /// <summary>Why it is waiting, if it is.</summary>
    public Exception? Error => _error;

    /// <summary>What is wrong that can be told without the broker. A null is a check that passed.</summary>
    public abstract IEnumerable<string?> Check();

    /// <summary>Makes the first contact with the broker.</summary>
    public abstract Task OpenAsync(CancellationToken cancellationToken);

    public abstract ValueTask DisposeAsync();

    public void Failed(Exception error)
    {
        // Log only when the cause changes. A broker client words its error differently at each attempt, so only this
        // library's own messages are compared.
        var previous = Interlocked.Exchange(ref _error, error);
        if (previous?.GetType() != error.GetType() || (IsExplained(error) && previous.Message != error.Message))
        {
            logger.LinkPaused(error, title, CauseOf(error));
        }
    }

    /// <summary>The words of an error that say most about its cause.</summary>
    public static string CauseOf(Exception error) =>
        IsExplained(error) || error is TimeoutException ? error.Message : error.GetBaseException().Message;

    protected void Worked()
    {
        if (Interlocked.Exchange(ref _error, null) is not null)
        {
            logger.LinkResumed(title);
        }
    }

    protected async Task PauseAsync(Exception error, CancellationToken stopping)
    {
        if (!stopping.IsCancellationRequested)
        {
            Failed(error);
            await Task.Delay(RetryInterval, stopping).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }
    }

    /// <summary>Closing a broken connection can fail or hang, and neither may hold anything up.</summary>
    protected async Task CloseAsync(IAsyncDisposable? connection)
    {
        try
        {
            await (connection?.DisposeAsync().AsTask() ?? Task.CompletedTask).WaitAsync(TimeSpan.FromSeconds(5));
        }
        catch (Exception error)
        {
            logger.CloseFailed(error, title);
        }
    }

    private static bool IsExplained(Exception error) => error is OutboxException or BrokerProblemException;
}
