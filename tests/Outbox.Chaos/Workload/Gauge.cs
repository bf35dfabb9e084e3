using System.IO.MemoryMappedFiles;

namespace Outbox.Chaos.Workload;

/// <summary>
/// A worker's handler counts, in memory shared with the runner, which can read them when the worker is frozen or dead.
/// </summary>
internal sealed class Gauge : IDisposable
{
    private const int RunningAt = 0;
    private const int EndedAt = sizeof(int);

    private readonly Lock _gate = new();
    private readonly MemoryMappedFile _file;
    private readonly MemoryMappedViewAccessor _view;

    public Gauge(string path)
    {
        var stream = new FileStream(path, FileMode.OpenOrCreate, FileAccess.ReadWrite, FileShare.ReadWrite);
        _file = MemoryMappedFile.CreateFromFile(
            stream,
            null,
            2 * sizeof(int),
            MemoryMappedFileAccess.ReadWrite,
            HandleInheritability.None,
            leaveOpen: false
        );
        _view = _file.CreateViewAccessor();
    }

    public int Running => _view.ReadInt32(RunningAt);

    public int Ended => _view.ReadInt32(EndedAt);

    /// <summary>A saga's timeouts and waits do not count as ended, or the producers would run far ahead.</summary>
    public async Task CountAsync(object @event, Func<Task> run)
    {
        var counts = @event is not Idled;
        Add(RunningAt, 1);
        try
        {
            await run();
        }
        catch (OperationCanceledException) when (@event is Joined or Counted)
        {
            counts = false;
            throw;
        }
        finally
        {
            Add(RunningAt, -1);
            Add(EndedAt, counts ? 1 : 0);
        }
    }

    public void Dispose()
    {
        _view.Dispose();
        _file.Dispose();
    }

    private void Add(int offset, int amount)
    {
        lock (_gate)
        {
            _view.Write(offset, _view.ReadInt32(offset) + amount);
        }
    }
}
