using System.Net;
using System.Net.Sockets;
using Npgsql;

namespace Outbox.TestSupport;

/// <summary>A throwaway PgBouncer in transaction mode, in front of one test database.</summary>
public sealed class PgBouncer : IAsyncDisposable
{
    public const int PoolSize = 4;

    private readonly string _files = Path.Combine(Path.GetTempPath(), $"outbox-pgbouncer-{Guid.NewGuid():N}");
    private readonly int _port = ServerProcess.FreePort();
    private readonly IAsyncDisposable _janitor;

    private PgBouncer(TestDatabase database)
    {
        ConnectionString = database.With($"Host=127.0.0.1;Port={_port}");
        _janitor = ServerProcess.OnExit("kill -QUIT \"$(cat \"$1.pid\")\"; rm -f \"$1.pid\" \"$1.log\"", _files);
    }

    public string ConnectionString { get; }

    public static async Task<PgBouncer> StartAsync(TestDatabase database, string moreSettings = "")
    {
        var (bouncer, server) = (new PgBouncer(database), new NpgsqlConnectionStringBuilder(database.ConnectionString));
        var settings = $"{bouncer._files}.ini";
        await File.WriteAllTextAsync(
            settings,
            $"""
            [databases]
            {server.Database} = host={server.Host} port={server.Port} user={server.Username} {(
                server.Password is null ? "" : $"password='{server.Password}'"
            )}
            [pgbouncer]
            listen_addr = 127.0.0.1
            listen_port = {bouncer._port}
            unix_socket_dir =
            auth_type = any
            pool_mode = transaction
            default_pool_size = {PoolSize}
            server_round_robin = 1
            {moreSettings}
            pidfile = {bouncer._files}.pid
            logfile = {bouncer._files}.log
            """
        );
        try
        {
            await ServerProcess.RunAsync(
                ServerProcess.Unprivileged(
                    File.Exists("/usr/sbin/pgbouncer") ? "/usr/sbin/pgbouncer" : "pgbouncer",
                    "-d",
                    settings
                )
            );
            await Wait.UntilAsync(bouncer.AnswersAsync);
            return bouncer;
        }
        finally
        {
            File.Delete(settings);
        }
    }

    public ValueTask DisposeAsync() => _janitor.DisposeAsync();

    private async Task<bool> AnswersAsync()
    {
        try
        {
            using var client = new TcpClient();
            await client.ConnectAsync(IPAddress.Loopback, _port);
            return true;
        }
        catch (SocketException)
        {
            return false;
        }
    }
}
