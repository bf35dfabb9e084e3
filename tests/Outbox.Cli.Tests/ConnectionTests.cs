using System.Diagnostics;
using System.Net;
using System.Net.Sockets;
using Npgsql;

namespace Outbox.Cli.Tests;

public sealed class ConnectionTests() : CliTest(StoreKind.PostgreSql), IDisposable
{
    private readonly DirectoryInfo _folder = Directory.CreateTempSubdirectory("outbox-cli-");

    private string SqliteFile => Path.Combine(_folder.FullName, "shop.db");

    public void Dispose() => _folder.Delete(recursive: true);

    [Fact]
    public async Task Url_and_schema_variable_reach_a_real_server()
    {
        var server = new NpgsqlConnectionStringBuilder(Db.ConnectionString);
        var url =
            $"postgres://{server.Username}:{Uri.EscapeDataString(server.Password ?? "")}@{server.Host}:{server.Port}/{server.Database.Replace("_", "%5F")}?connect_timeout=60&target_session_attrs=any";
        var cli = new CliRun { Variables = { ["URL"] = url, ["OUTBOX_SCHEMA"] = "Shop-1" } };

        await cli.OkAsync("migrate", "-d", "env:URL");

        Assert.Contains("schema Shop-1", (await cli.OkAsync("--database", url, "status")).Output);
        (await Cli.RunAsync("status")).Expect(ExitCode.WrongSchema, "outbox migrate");
    }

    [Fact]
    public async Task Unreachable_or_refusing_server_has_its_own_exit_code_and_shows_no_password()
    {
        using var notListening = new Socket(AddressFamily.InterNetwork, SocketType.Stream, ProtocolType.Tcp);
        notListening.Bind(new IPEndPoint(IPAddress.Loopback, 0));
        string[] databases =
        [
            $"postgres://app:hunter2@{notListening.LocalEndPoint}/shop",
            new NpgsqlConnectionStringBuilder(Db.ConnectionString)
            {
                Username = "nobody",
                Password = "hunter2",
            }.ConnectionString,
            new NpgsqlConnectionStringBuilder(Db.ConnectionString) { Database = "mistyped" }.ConnectionString,
        ];

        foreach (var database in databases)
        {
            Assert.DoesNotContain(
                "hunter2",
                (await new CliRun(database).RunAsync("doctor")).Expect(ExitCode.NoDatabase).Error
            );
        }
    }

    [Fact]
    public async Task Only_migrate_creates_a_file()
    {
        foreach (var database in new[] { SqliteFile, $"sqlite:{SqliteFile}", $"Data Source={SqliteFile}" })
        {
            (await new CliRun(database).RunAsync("status")).Expect(ExitCode.NoDatabase, "no SQLite file");
            (await new CliRun(database).RunAsync("doctor")).Expect(ExitCode.NoDatabase);
            (await new CliRun(database).RunAsync("raise", "E", "--data", "{}")).Expect(ExitCode.NoDatabase);
            Assert.Contains("sqlite3", (await new CliRun(database).OkAsync("migrate", "--script")).Output);
        }

        Assert.Empty(_folder.GetFiles());
        await new CliRun(SqliteFile).OkAsync("migrate");
        await new CliRun(SqliteFile).OkAsync("status");
    }

    [Fact]
    public async Task File_that_is_not_a_database_is_left_alone()
    {
        await File.WriteAllTextAsync(SqliteFile, "These are somebody's notes.");

        (await new CliRun(SqliteFile).RunAsync("migrate")).Expect(ExitCode.NoDatabase, "not a database");

        Assert.Equal("These are somebody's notes.", await File.ReadAllTextAsync(SqliteFile));
    }

    [Fact]
    public async Task Watch_outlasts_an_outage()
    {
        await new CliRun(SqliteFile).OkAsync("migrate");
        using var interrupt = new CancellationTokenSource();
        var (away, frames) = ($"{SqliteFile}.away", 0);
        var cli = new CliRun(SqliteFile)
        {
            Interrupt = interrupt.Token,
            Output = new()
            {
                AfterLine = () => (++frames == 1 ? () => File.Move(SqliteFile, away) : (Action)interrupt.Cancel)(),
            },
            Error = new() { AfterLine = () => File.Move(away, SqliteFile) },
        };

        (await cli.RunAsync("status", "--watch", "--json", "--interval", "100ms").WaitAsync(Wait.Limit)).Expect(
            ExitCode.Done,
            "Trying again."
        );

        Assert.Equal(2, frames);
    }

    [Fact]
    public async Task Real_process_stops_watching_when_its_reader_has_gone()
    {
        await new CliRun(SqliteFile).OkAsync("migrate");
        using var process = Process.Start(
            new ProcessStartInfo(
                "dotnet",
                [typeof(Tool).Assembly.Location, "status", "--watch", "--json", "--interval", "100ms", "-d", SqliteFile]
            )
            {
                RedirectStandardOutput = true,
            }
        );
        try
        {
            Assert.StartsWith("{\"location\"", await process.StandardOutput.ReadLineAsync().WaitAsync(Wait.Limit));
            process.StandardOutput.Close();
            await process.WaitForExitAsync().WaitAsync(Wait.Limit);
            Assert.Equal(0, process.ExitCode);
        }
        finally
        {
            process.Kill();
        }
    }

    [Fact]
    public async Task Real_process_without_a_terminal_does_not_wait_for_an_answer()
    {
        await StartWithFailuresAsync();
        var start = new ProcessStartInfo("dotnet", [typeof(Tool).Assembly.Location, "dead", "purge", "--all"])
        {
            RedirectStandardInput = true,
            RedirectStandardError = true,
            Environment = { ["OUTBOX_DATABASE"] = Db.ConnectionString, ["OUTBOX_SCHEMA"] = null },
        };

        using var process = Process.Start(start);
        var error = await process.StandardError.ReadToEndAsync().WaitAsync(Wait.Limit);
        await process.WaitForExitAsync();

        Assert.Contains("Add --yes", error);
        Assert.Equal((6, 5), (process.ExitCode, await DeadAsync()));
        Assert.Empty(typeof(Tool).Assembly.GetExportedTypes());
    }
}
