using NATS.Client.Core;
using NATS.Client.JetStream;
using Outbox.Brokers.Service;

namespace Outbox.Brokers.Tests;

/// <summary>Two real processes with a database each, over three JetStream nodes.</summary>
public sealed class NatsClusterTests() : StoreTest(StoreKind.PostgreSql)
{
    private const int Events = 20_000;

    private readonly DirectoryInfo _folder = Directory.CreateTempSubdirectory("outbox-cluster-");
    private readonly Dictionary<string, (Daemon Server, int Port)> _nodes = [];
    private TestDatabase _books;
    private Daemon _sender;
    private Daemon _receiver;

    private string Urls => string.Join(',', _nodes.Values.Select(node => $"nats://127.0.0.1:{node.Port}"));

    public override async Task DisposeAsync()
    {
        await base.DisposeAsync();
        _folder.Delete(recursive: true);
    }

    [Fact]
    public async Task Events_take_effect_exactly_once_and_in_order_while_a_node_and_each_service_are_killed()
    {
        await StartClusterAsync();
        _books = Own(await TestDatabase.CreateAsync(Kind));
        await Task.WhenAll(Db.ExecuteAsync(LedgerDb.Schema), _books.ExecuteAsync(LedgerDb.Schema));
        (_sender, _receiver) = (StartService("sender", Db), StartService("receiver", _books));

        await PostUpToAsync(7_000);
        await WaitForEntriesAsync(1);
        var leader = _nodes[await FindLeaderAsync()];
        await leader.Server.KillAsync();

        // The two nodes that are left carry everything that is posted from here on.
        await PostUpToAsync(14_000);
        await WaitForEntriesAsync(7_500);
        await _sender.KillAsync();
        _sender.Start();
        await leader.Server.StartAsync(leader.Port);

        await PostUpToAsync(Events);
        await WaitForEntriesAsync(14_500);
        await _receiver.KillAsync();
        _receiver.Start();

        await WaitForEntriesAsync(Events);
        await Task.WhenAll(Db.WaitUntilIdleAsync(), _books.WaitUntilIdleAsync());
        Assert.Equal(
            $"{Events}|{Events}|1|{Events}",
            await _books.LineAsync(
                """select count(*), count(distinct "Number"), min("Number"), max("Number") from entries"""
            )
        );
        Assert.Empty(
            await _books.LinesAsync(
                """
                select * from (select "Key", "Number", lag("Number") over (partition by "Key" order by "Id") as before from entries) e where before > "Number" limit 20
                """
            )
        );
        Assert.Equal(
            (0, 0),
            (await Db.CountAsync("outbox.dead_requests"), await _books.CountAsync("outbox.dead_requests"))
        );
    }

    private async Task StartClusterAsync()
    {
        var routes = Enumerable.Range(0, 3).Select(_ => $"nats://127.0.0.1:{ServerProcess.FreePort()}").ToList();
        foreach (var (index, route) in routes.Index())
        {
            var (name, port) = ($"node{index}", ServerProcess.FreePort());
            _nodes[name] = (
                Own(
                    new Daemon(
                        "nats-server",
                        "-a",
                        "127.0.0.1",
                        "-p",
                        $"{port}",
                        "-n",
                        name,
                        "-js",
                        "-sd",
                        Path.Combine(_folder.FullName, name),
                        "--cluster_name",
                        "test",
                        "--cluster",
                        route,
                        "--routes",
                        string.Join(',', routes)
                    )
                ),
                port
            );
        }

        await Task.WhenAll(_nodes.Values.Select(node => node.Server.StartAsync(node.Port)));
    }

    private Daemon StartService(string role, TestDatabase database)
    {
        var service = Own(
            new Daemon(
                Environment.GetEnvironmentVariable("DOTNET_HOST_PATH") ?? "dotnet",
                typeof(LedgerDb).Assembly.Location,
                role,
                database.ConnectionString,
                Urls
            )
        );
        service.Start();
        return service;
    }

    private Task PostUpToAsync(int number) => Db.ExecuteAsync($"update target set number = {number}");

    private async Task<string> FindLeaderAsync()
    {
        await using var connection = new NatsConnection(new NatsOpts { Url = Urls });
        var stream = (await new NatsJSContext(connection).GetStreamAsync("ledger")).Info;
        Assert.Equal(3, stream.Config.NumReplicas);
        return stream.Cluster.Leader;
    }

    /// <summary>Fails when progress stops, however long the whole takes.</summary>
    private async Task WaitForEntriesAsync(int count)
    {
        for (long seen; (seen = await _books.CountAsync("entries")) < count; )
        {
            await Wait.UntilAsync(
                async () => await _books.CountAsync("entries") > seen,
                () =>
                    Task.FromResult(
                        $"more than {seen} entries.\nSender:\n{_sender.Output}\nReceiver:\n{_receiver.Output}"
                    )
            );
        }
    }
}
