using System.Collections.Concurrent;
using System.Diagnostics;
using System.Text.Json;

namespace Outbox.Chaos.Children;

/// <summary>A process that plays a <see cref="Role"/>, seen from its parent. Disposing it kills it.</summary>
public sealed class Child : IAsyncDisposable
{
    public const string Argument = "--play";

    private readonly Process _process;
    private readonly ConcurrentQueue<string> _lines = new();
    private readonly Task _output;
    private volatile bool _ready;

    /// <param name="role">What it does.</param>
    /// <param name="timeZone">Its TZ variable.</param>
    /// <param name="hear">Called with each line that it writes.</param>
    public Child(Role role, string timeZone = null, Action<string> hear = null)
    {
        var dotnet = Environment.GetEnvironmentVariable("DOTNET_HOST_PATH") ?? "dotnet";
        var info = new ProcessStartInfo(
            dotnet,
            [typeof(Child).Assembly.Location, Argument, JsonSerializer.Serialize(role)]
        )
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        };

        // A killed runtime would leave its diagnostic sockets in the temporary folder.
        info.Environment["DOTNET_EnableDiagnostics"] = "0";
        if (timeZone is not null)
        {
            info.Environment["TZ"] = timeZone;
        }

        _process = Process.Start(info);
        Id = _process.Id;
        _output = Task.WhenAll(ReadAsync(_process.StandardOutput, hear), ReadAsync(_process.StandardError, hear));
    }

    public int Id { get; }

    public bool IsReady => _ready;

    /// <summary>It has ended, and all that it wrote has been read.</summary>
    public bool HasExited => _output.IsCompleted;

    public IReadOnlyCollection<string> Lines => _lines;

    public string LastWords => string.Join('\n', _lines.TakeLast(60));

    public void Send(string command)
    {
        try
        {
            _process.StandardInput.WriteLine(command);
        }
        catch (IOException)
        {
            // It has died, which HasExited shows.
        }
    }

    /// <summary>Waits for a line that is, or begins with, the given words, and returns it.</summary>
    public async Task<string> WaitForAsync(string words)
    {
        string Find() =>
            _lines.FirstOrDefault(line => line == words || line.StartsWith($"{words} ", StringComparison.Ordinal));
        await Wait.UntilAsync(
            () => Task.FromResult(HasExited || Find() is not null),
            () => Task.FromResult($"'{words}' from a child that said:\n{LastWords}")
        );
        return Find() ?? throw new InvalidOperationException($"The child ended without saying '{words}':\n{LastWords}");
    }

    public Task<Freeze> FreezeAsync() => Freeze.BeginAsync(Id);

    /// <summary>Shuts its host down in good order, so that it has reported all that it had to.</summary>
    public async Task StopAsync()
    {
        _process.StandardInput.Close();
        await _process.WaitForExitAsync().WaitAsync(Wait.Limit);
        await _output;
        if (_process.ExitCode != 0)
        {
            throw new InvalidOperationException($"The child exited with {_process.ExitCode}:\n{LastWords}");
        }
    }

    /// <summary>Sends SIGKILL.</summary>
    public async Task KillAsync()
    {
        _process.Kill();
        await _process.WaitForExitAsync();
        await _output;
    }

    public async ValueTask DisposeAsync()
    {
        await KillAsync();
        _process.Dispose();
    }

    private async Task ReadAsync(StreamReader reader, Action<string> hear)
    {
        while (await reader.ReadLineAsync().ConfigureAwait(false) is { } line)
        {
            hear?.Invoke(line);
            _lines.Enqueue(line);
            if (line == Role.Ready)
            {
                _ready = true;
            }
        }
    }
}
