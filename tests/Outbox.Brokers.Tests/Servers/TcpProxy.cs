using System.Net;
using System.Net.Sockets;

namespace Outbox.Brokers.Tests;

/// <summary>Stands before a test's server on loopback, to slow the traffic down or to change bytes in it.</summary>
public sealed class TcpProxy : IAsyncDisposable
{
    private readonly TcpListener _listener = new(IPAddress.Loopback, 0);
    private readonly CancellationTokenSource _closed = new();
    private readonly int _serverPort;
    private readonly Task _accepting;

    public TcpProxy(int serverPort)
    {
        _serverPort = serverPort;
        _listener.Start();
        _accepting = AcceptAsync();
    }

    public int Port => ((IPEndPoint)_listener.LocalEndpoint).Port;

    /// <summary>For each connection, in each direction.</summary>
    public double BytesPerSecond { get; init; } = double.PositiveInfinity;

    /// <summary>Both have the same length.</summary>
    public (byte[] From, byte[] To) Replace { get; init; }

    public async ValueTask DisposeAsync()
    {
        await _closed.CancelAsync();
        await _accepting;
        _listener.Dispose();
        _closed.Dispose();
    }

    private async Task AcceptAsync()
    {
        List<Task> connections = [];
        try
        {
            while (true)
            {
                connections.Add(ConnectAsync(await _listener.AcceptTcpClientAsync(_closed.Token)));
            }
        }
        catch (OperationCanceledException)
        {
            await Task.WhenAll(connections).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }
    }

    private async Task ConnectAsync(TcpClient accepted)
    {
        using var client = accepted;
        using var server = new TcpClient { NoDelay = true };
        client.NoDelay = true;
        await server.ConnectAsync(IPAddress.Loopback, _serverPort, _closed.Token);
        var (near, far) = (client.GetStream(), server.GetStream());
        await Task.WhenAny(PumpAsync(near, far), PumpAsync(far, near));
    }

    private async Task PumpAsync(NetworkStream from, NetworkStream to)
    {
        var buffer = new byte[64 * 1024];
        while (await from.ReadAsync(buffer, _closed.Token) is > 0 and var count)
        {
            if (Replace.From is not null && buffer.AsSpan(0, count).IndexOf(Replace.From) is >= 0 and var found)
            {
                Replace.To.CopyTo(buffer, found);
            }

            await Task.Delay(TimeSpan.FromSeconds(count / BytesPerSecond), _closed.Token);
            await to.WriteAsync(buffer.AsMemory(0, count), _closed.Token);
        }
    }
}
