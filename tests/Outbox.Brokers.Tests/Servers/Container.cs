using System.Text;
using DotNet.Testcontainers.Builders;
using DotNet.Testcontainers.Configurations;
using DotNet.Testcontainers.Containers;

namespace Outbox.Brokers.Tests;

/// <summary>
/// A server in Docker, for a machine that lacks its program. A kill is Docker's stop, so the server gets to shut down.
/// </summary>
/// <param name="image">The image.</param>
/// <param name="innerPort">Where it listens in the container.</param>
/// <param name="ready">What it logs once it serves. Docker accepts connections before that.</param>
/// <param name="config">A file to put in the container.</param>
/// <param name="command">Replaces the image's own.</param>
public sealed class Container(
    string image,
    int innerPort,
    string ready,
    (string Path, string Text) config,
    params string[] command
) : IServer
{
    private IContainer _container;

    /// <summary>More files to put in the container, by path.</summary>
    public Dictionary<string, string> Files { get; } = [];

    public string Output => $"See docker logs {_container?.Name}.";

    /// <summary>An installed program is preferred, since the tests can kill it outright.</summary>
    public static async Task<bool> IsNeededForAsync(string program) =>
        !$"{Environment.GetEnvironmentVariable("PATH")}:/usr/sbin"
            .Split(':')
            .Any(folder => File.Exists(Path.Combine(folder, program))) && await SharedPostgres.DockerAnswersAsync();

    public async Task StartAsync(int port)
    {
        var builder = new ContainerBuilder(image);
        foreach (var (path, text) in Files)
        {
            builder = builder.WithResourceMapping(Encoding.UTF8.GetBytes(text), FilePath.Of(path));
        }

        _container ??= builder
            .WithCommand(command)
            .WithResourceMapping(Encoding.UTF8.GetBytes(config.Text), FilePath.Of(config.Path))
            .WithPortBinding(port, innerPort)
            .WithCreateParameterModifier(create =>
                create
                    .HostConfig.PortBindings.Values.SelectMany(ports => ports)
                    .ToList()
                    .ForEach(bound => bound.HostIP = "127.0.0.1")
            )
            .WithWaitStrategy(
                DotNet
                    .Testcontainers.Builders.Wait.ForUnixContainer()
                    .UntilMessageIsLogged(ready, wait => wait.WithTimeout(TestSupport.Wait.Limit))
            )
            .Build();
        if (_container.State != TestcontainersStates.Running)
        {
            await _container.StartAsync();
        }
    }

    public Task KillAsync() => _container.StopAsync();

    public ValueTask DisposeAsync() => _container?.DisposeAsync() ?? default;
}
