using System.Diagnostics;
using System.Net;
using System.Net.Sockets;

namespace Outbox.TestSupport;

/// <summary>Helps to run throwaway servers on loopback.</summary>
public static class ServerProcess
{
    private static readonly HashSet<int> Given = [];

    /// <summary>
    /// A port below the ephemeral range, so that no client socket takes it while its server restarts.
    /// </summary>
    public static int FreePort()
    {
        while (true)
        {
            var port = Random.Shared.Next(15_000, 32_000);
            try
            {
                using var listener = new TcpListener(IPAddress.Loopback, port);
                listener.Start();
                lock (Given)
                {
                    if (Given.Add(port))
                    {
                        return port;
                    }
                }
            }
            catch (SocketException)
            {
                // In use; draw another.
            }
        }
    }

    /// <summary>PostgreSQL and PgBouncer refuse to run as root.</summary>
    public static ProcessStartInfo Unprivileged(string program, params string[] arguments)
    {
        var info = Environment.IsPrivilegedProcess
            ? new ProcessStartInfo(
                "setpriv",
                ["--reuid=nobody", "--regid=nogroup", "--clear-groups", program, .. arguments]
            )
            : new ProcessStartInfo(program, arguments);
        info.WorkingDirectory = Path.GetTempPath();
        return info;
    }

    /// <summary>Runs a program to its end and returns its output, or throws with it.</summary>
    public static async Task<string> RunAsync(ProcessStartInfo info)
    {
        info.RedirectStandardOutput = info.RedirectStandardError = true;
        using var process = Process.Start(info);
        var output = await Task.WhenAll(
            process.StandardOutput.ReadToEndAsync(),
            process.StandardError.ReadToEndAsync()
        );
        await process.WaitForExitAsync();
        return process.ExitCode == 0
            ? output[0]
            : throw new InvalidOperationException(
                $"{info.FileName} {string.Join(' ', info.ArgumentList)} exited with "
                    + $"{process.ExitCode}:\n{string.Concat(output)}"
            );
    }

    /// <summary>Runs a shell script when the result is disposed or this process ends, however it ends.</summary>
    public static IAsyncDisposable OnExit(string script, params string[] arguments)
    {
        var info = Unprivileged(
            "sh",
            ["-c", $"trap '' INT HUP; exec >/dev/null 2>&1; read _; {script}", "sh", .. arguments]
        );
        info.RedirectStandardInput = true;
        return new Janitor(Process.Start(info));
    }

    private sealed class Janitor(Process process) : IAsyncDisposable
    {
        public async ValueTask DisposeAsync()
        {
            process.StandardInput.Close();
            await process.WaitForExitAsync();
            process.Dispose();
        }
    }
}
