namespace Outbox.Loops;

/// <summary>
/// Tells other parts of a worker that something has happened. It carries no data, so a part that hears it looks for
/// itself. Subscribers are called on the sender's thread, and must return at once.
/// </summary>
internal sealed class WakeUp
{
    private event Action? Sent;

    public void Send() => Sent?.Invoke();

    public void Subscribe(Action subscriber) => Sent += subscriber;

    /// <summary>
    /// Checks the condition now and after each wake-up. It also returns, without an error, when the time is up or the
    /// token is cancelled.
    /// </summary>
    public async Task WaitUntilAsync(Func<bool> condition, TimeSpan limit, CancellationToken cancellationToken)
    {
        var met = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        void Check()
        {
            if (condition())
            {
                met.TrySetResult();
            }
        }

        Sent += Check;
        Check();
        await met.Task.WaitAsync(limit, cancellationToken).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        Sent -= Check;
    }
}
