using System.Reflection;
using System.Runtime;
using System.Runtime.InteropServices;
using Outbox.Benchmarks.Postgres;
using Outbox.TestSupport;

namespace Outbox.Benchmarks.Reporting;

/// <summary>Hardware and versions, read from the running system.</summary>
internal static class Machine
{
    private const string CpuInfo = "/proc/cpuinfo";

    public static async Task<string[]> DescribeAsync(Server server, LocalPostgres? local)
    {
        var postgres = await server.Admin.ScalarAsync<string>(
            """
            select current_setting('server_version') || ': ' || string_agg(format('`%s = %s`', name, current_setting(name)), ', ')
            from unnest(array['fsync', 'synchronous_commit', 'shared_buffers', 'max_wal_size', 'checkpoint_timeout', 'autovacuum']) name
            """
        );
        var memory = GC.GetGCMemoryInfo().TotalAvailableMemoryBytes / (double)(1 << 30);
        return
        [
            $"{Processor()}, {Environment.ProcessorCount} cores, {memory:F0} GiB, {RuntimeInformation.OSDescription}",
            $"{RuntimeInformation.FrameworkDescription}, {(GCSettings.IsServerGC ? "server" : "workstation")} GC",
            $"PostgreSQL {postgres}",
            local is null
                ? $"The server was given by `{Server.Variable}`."
                : "The server shares the cores, listens on loopback and keeps its data on "
                    + $"{new DriveInfo(local.DataDirectory).DriveFormat}.",
        ];
    }

    public static string Version(Type library) =>
        library.Assembly.GetCustomAttribute<AssemblyInformationalVersionAttribute>()?.InformationalVersion.Split('+')[0]
        ?? "unknown";

    private static string Processor() =>
        (File.Exists(CpuInfo) ? File.ReadLines(CpuInfo) : [])
            .FirstOrDefault(line => line.StartsWith("model name", StringComparison.Ordinal))
            ?.Split(':', 2)[1]
            .Trim()
        ?? RuntimeInformation.ProcessArchitecture.ToString();
}
