using System.Diagnostics;

namespace Outbox.Chaos.Children;

/// <summary>
/// Holds a process under SIGSTOP until disposed. A shell sends the signals, so the process also thaws if this one dies.
/// </summary>
public sealed class Freeze : IAsyncDisposable
{
    private const string Script =
        "trap '' INT HUP TERM; kill -STOP $1 || exit; echo frozen; read _; kill -CONT $1 2>/dev/null";

    private readonly Process _shell;
    private bool _thawed;

    private Freeze(int process) =>
        _shell = Process.Start(
            new ProcessStartInfo("sh", ["-c", Script, "sh", $"{process}"])
            {
                RedirectStandardInput = true,
                RedirectStandardOutput = true,
            }
        );

    public static async Task<Freeze> BeginAsync(int process)
    {
        var freeze = new Freeze(process);
        if (await freeze._shell.StandardOutput.ReadLineAsync() is null)
        {
            await freeze.DisposeAsync();
            throw new InvalidOperationException($"Process {process} could not be frozen.");
        }

        // Each thread stops only when it next runs.
        var threads = $"/proc/{process}/task";
        await Wait.UntilAsync(() => !Directory.Exists(threads) || Directory.GetDirectories(threads).All(HasStopped));
        return freeze;
    }

    public async ValueTask DisposeAsync()
    {
        if (!Interlocked.Exchange(ref _thawed, true))
        {
            _shell.StandardInput.Close();
            await _shell.WaitForExitAsync();
            _shell.Dispose();
        }
    }

    private static bool HasStopped(string thread)
    {
        try
        {
            return File.ReadAllText(Path.Combine(thread, "stat")).Contains(") T ", StringComparison.Ordinal);
        }
        catch (IOException)
        {
            return true; // The thread has ended.
        }
    }
}
