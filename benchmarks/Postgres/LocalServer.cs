using System.Diagnostics;
using System.Net;
using System.Net.Sockets;

namespace Outbox.Benchmarks.Postgres;

/// <summary>A throwaway PostgreSQL on loopback, run from the newest installed binaries.</summary>
internal sealed class LocalServer : IAsyncDisposable
{
    private const string InstallRoot = "/usr/lib/postgresql";

    private readonly string _binaries = FindBinaries();
    private readonly int _port = FreePort();

    public string DataDirectory { get; } = Path.Combine(Path.GetTempPath(), $"outbox-benchmark-{Guid.NewGuid():N}");

    public string ConnectionString => $"Host=127.0.0.1;Port={_port};Username=postgres;Database=postgres";

    public async Task StartAsync()
    {
        await RunAsync("initdb", "--username=postgres", "--auth=trust", "--encoding=UTF8", "--locale=C", "--no-sync");
        await File.AppendAllTextAsync(Path.Combine(DataDirectory, "postgresql.conf"), $"""
            listen_addresses = '127.0.0.1'
            port = {_port}
            unix_socket_directories = ''
            max_connections = 300
            fsync = on
            synchronous_commit = on
            shared_buffers = 1GB
            max_wal_size = 32GB
            checkpoint_timeout = 1h
            shared_preload_libraries = 'pg_stat_statements'
            pg_stat_statements.track = none

            """);
        await RunAsync("pg_ctl", "start", "--wait", "--log", Path.Combine(DataDirectory, "server.log"));
    }

    public async ValueTask DisposeAsync()
    {
        if (File.Exists(Path.Combine(DataDirectory, "postmaster.pid")))
        {
            await RunAsync("pg_ctl", "stop", "--wait", "--mode=immediate");
        }

        if (Directory.Exists(DataDirectory))
        {
            Directory.Delete(DataDirectory, recursive: true);
        }
    }

    private static string FindBinaries() =>
        (Directory.Exists(InstallRoot) ? Directory.GetDirectories(InstallRoot) : [])
            .OrderByDescending(version => int.TryParse(Path.GetFileName(version), out var major) ? major : 0)
            .Select(version => Path.Combine(version, "bin"))
            .FirstOrDefault(bin => File.Exists(Path.Combine(bin, "initdb")))
        ?? throw new BenchmarkException($"No PostgreSQL server is installed under {InstallRoot}. Install one, or set {Server.Variable} to a connection string.");

    private static int FreePort()
    {
        using var listener = new TcpListener(IPAddress.Loopback, 0);
        listener.Start();
        return ((IPEndPoint)listener.LocalEndpoint).Port;
    }

    private async Task RunAsync(string tool, params string[] arguments)
    {
        using var process = Process.Start(new ProcessStartInfo(Path.Combine(_binaries, tool), [.. arguments, "--pgdata", DataDirectory])
        {
            // PostgreSQL refuses to run as root.
            UserName = Environment.IsPrivilegedProcess ? "nobody" : null,
            WorkingDirectory = Path.GetTempPath(),
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        })!;
        var errors = await process.StandardError.ReadToEndAsync();
        await process.WaitForExitAsync();
        if (process.ExitCode != 0)
        {
            throw new BenchmarkException($"{tool} failed: {errors.Trim()}");
        }
    }
}
