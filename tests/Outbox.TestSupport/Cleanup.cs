namespace Outbox.TestSupport;

/// <summary>Something to do at the end of a test, whether it passed or not.</summary>
public sealed class Cleanup(Func<Task> action) : IAsyncDisposable
{
    public async ValueTask DisposeAsync() => await action();
}
