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

    public async Task CountAsync(Func<Task> run)
    {
        Add(RunningAt, 1);
        try
        {
            await run();
        }
        finally
        {
            Add(RunningAt, -1);
            Add(EndedAt, 1);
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
