using System.Diagnostics;
using Testcontainers.PostgreSql;

namespace Outbox.TestSupport;

/// <summary>The server that most tests share, each with a database of its own. A missing server is a failure.</summary>
public static class SharedPostgres
{
    private static readonly Lazy<Task<string>> Server = new(StartAsync);
    private static readonly Lazy<Task<bool>> Docker = new(AskDockerAsync);

    // Kept so that the collector does not close the pipe that keeps the server alive.
    private static IAsyncDisposable _owner;

    public static Task<string> ConnectionStringAsync() => Server.Value;

    public static Task<bool> DockerAnswersAsync() => Docker.Value;

    private static async Task<string> StartAsync()
    {
        if (Environment.GetEnvironmentVariable("OUTBOX_TEST_POSTGRES") is { Length: > 0 } given)
        {
            return given;
        }

        if (
            Environment.GetEnvironmentVariable("OUTBOX_TEST_POSTGRES_BIN") is not { Length: > 0 }
            && await DockerAnswersAsync()
        )
        {
            var container = new PostgreSqlBuilder("postgres:18")
                .WithCommand("-c", "max_connections=500")
                .WithCreateParameterModifier(create =>
                    create
                        .HostConfig.PortBindings.Values.SelectMany(ports => ports)
                        .ToList()
                        .ForEach(port => port.HostIP = "127.0.0.1")
                )
                .Build();
            _owner = container;
            await container.StartAsync();
            return container.GetConnectionString();
        }

        _owner = await LocalPostgres.CreateAsync("fsync=off", "full_page_writes=off");
        return ((LocalPostgres)_owner).ConnectionString;
    }

    private static async Task<bool> AskDockerAsync()
    {
        try
        {
            await ServerProcess.RunAsync(new ProcessStartInfo("docker", "info"));
            return true;
        }
        catch (Exception error) when (error is InvalidOperationException or System.ComponentModel.Win32Exception)
        {
            return false;
        }
    }
}
