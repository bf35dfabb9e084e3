using System.Collections.Concurrent;
using System.Diagnostics;
using System.Text.Json;

namespace Outbox.RollingDeploy;

/// <summary>One running worker, and all that it has printed. It stops by itself if this process dies.</summary>
internal sealed class WorkerProcess : IAsyncDisposable
{
    private readonly ConcurrentQueue<Message> _messages = new();
    private readonly Process _process;
    private readonly Task _reading;
    private readonly Task<string> _errorOutput;
    private bool _isToldToEnd;

    public WorkerProcess(string name, string program, TestDatabase database)
    {
        Name = name;
        string[] arguments = [program, name, $"{database.Kind}", database.ConnectionString];
        _process = Process.Start(
            new ProcessStartInfo("dotnet", arguments)
            {
                RedirectStandardInput = true,
                RedirectStandardOutput = true,
                RedirectStandardError = true,
            }
        );
        _reading = ReadMessagesAsync();
        _errorOutput = _process.StandardError.ReadToEndAsync();
    }

    public string Name { get; }

    public int CountMessages(string name) => _messages.Count(message => message.Name == name);

    public void Send(Command command)
    {
        try
        {
            _process.StandardInput.WriteLine(command);
        }
        catch (IOException)
        {
            // It has exited, which FindFaultsAsync reports with the cause.
        }
    }

    public async Task KillAsync()
    {
        _isToldToEnd = true;
        _process.Kill();
        await _process.WaitForExitAsync();
        await _reading;
    }

    public async Task StopAsync()
    {
        _isToldToEnd = true;
        _process.StandardInput.Close();
        await Wait.UntilAsync(() => _process.HasExited, $"{Name} to stop");
        await _reading;
        if (_process.ExitCode != 0)
        {
            throw new CheckFailedException(await DescribeExitAsync());
        }
    }

    /// <summary>Describes the first unplanned log message of each kind, and an exit that nobody asked for.</summary>
    public async Task<List<string>> FindFaultsAsync()
    {
        var faults = _messages
            .Where(LogRules.IsFault)
            .DistinctBy(message => message.Name)
            .Select(message => $"{Name} logged {message.Name}: {message.Text}\n{Abridge(message.Error)}")
            .ToList();
        if (_process.HasExited && !_isToldToEnd)
        {
            faults.Add(await DescribeExitAsync());
        }

        return faults;
    }

    public async ValueTask DisposeAsync()
    {
        await KillAsync();
        _process.Dispose();
    }

    /// <summary>Keeps an error's messages and the outbox's own stack frames.</summary>
    private static string Abridge(string error)
    {
        var lines = (error ?? "").Split('\n', StringSplitOptions.TrimEntries | StringSplitOptions.RemoveEmptyEntries);
        var telling = lines.Where(line =>
            !line.StartsWith("at ", StringComparison.Ordinal) || line.StartsWith("at Outbox", StringComparison.Ordinal)
        );
        return string.Join('\n', telling.Take(12).Select(line => $"    {line}"));
    }

    private async Task<string> DescribeExitAsync() =>
        $"{Name} exited with code {_process.ExitCode}:\n{Abridge(await _errorOutput)}";

    private async Task ReadMessagesAsync()
    {
        while (await _process.StandardOutput.ReadLineAsync() is { } line)
        {
            try
            {
                _messages.Enqueue(JsonSerializer.Deserialize<Message>(line));
            }
            catch (JsonException)
            {
                // A kill can cut the last line short.
                _messages.Enqueue(new Message("Output", line, IsWarning: !_isToldToEnd));
            }
        }
    }
}
