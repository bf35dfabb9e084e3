using System.Collections.Concurrent;
using System.Diagnostics;
using System.Net;
using System.Net.Sockets;

namespace Outbox.Brokers.Tests;

/// <summary>
/// A program that a test kills and starts again. It also dies with the test process, however that ends.
/// </summary>
public sealed class Daemon(string program, params string[] arguments) : IServer
{
    /// <summary>The shell kills its child when its input closes, and ends when the child does.</summary>
    private const string Keeper =
        """trap '' INT HUP; exec 3<&0; "$@" 2>&1 3<&- & child=$!; (read _ <&3; kill -9 $child) >/dev/null 2>&1 & wait $child""";

    private readonly ConcurrentQueue<string> _output = new();
    private Process _process;

    public Dictionary<string, string> Variables { get; } = [];

    public string Output => string.Join('\n', _output.TakeLast(200));

    public bool HasExited => _process.HasExited;

    /// <summary>Does nothing if it was started and not killed since.</summary>
    public void Start()
    {
        if (_process is not null)
        {
            return;
        }

        var info = new ProcessStartInfo("sh", ["-c", Keeper, "sh", program, .. arguments])
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        };
        info.Environment["PATH"] += ":/usr/sbin";
        foreach (var (name, value) in Variables)
        {
            info.Environment[name] = value;
        }

        _process = Process.Start(info);
        _process.OutputDataReceived += (_, line) => _output.Enqueue(line.Data);
        _process.BeginOutputReadLine();
    }

    public async Task StartAsync(int port)
    {
        Start();
        await Wait.UntilAsync(
            async () => HasExited || await AcceptsAsync(port),
            () => Task.FromResult($"{program} to listen:\n{Output}")
        );
        Assert.False(HasExited, $"{program} ended. If it is missing, run scripts/test, which installs it.\n{Output}");
    }

    public async Task KillAsync()
    {
        using var process = Interlocked.Exchange(ref _process, null);
        if (process is not null)
        {
            process.StandardInput.Close();
            await process.WaitForExitAsync();
        }
    }

    public async ValueTask DisposeAsync() => await KillAsync();

    private static async Task<bool> AcceptsAsync(int port)
    {
        using var client = new TcpClient(AddressFamily.InterNetwork);
        try
        {
            await client.ConnectAsync(IPAddress.Loopback, port);
            return true;
        }
        catch (SocketException)
        {
            return false;
        }
    }
}
