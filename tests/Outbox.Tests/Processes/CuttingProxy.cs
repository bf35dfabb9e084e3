using System.Net;
using System.Net.Sockets;
using System.Text;

namespace Outbox.Tests.Processes;

/// <summary>
/// A network that fails in the middle of a message. The first message that holds the trigger is passed on up to the
/// withheld text. After that nothing passes, and the server sees no connection close.
/// </summary>
internal sealed class CuttingProxy : IAsyncDisposable
{
    private readonly TcpListener _listener = new(IPAddress.Loopback, 0);
    private readonly CancellationTokenSource _disposed = new();
    private readonly List<TcpClient> _sockets = [];
    private readonly byte[] _trigger;
    private readonly byte[] _withheld;
    private readonly Task _accepting;

    public CuttingProxy(string host, int port, string trigger, string withheld)
    {
        (_trigger, _withheld) = (Encoding.ASCII.GetBytes(trigger), Encoding.ASCII.GetBytes(withheld));
        _listener.Start();
        _accepting = AcceptAsync(host, port);
    }

    public int Port => ((IPEndPoint)_listener.LocalEndpoint).Port;

    public Signal Cut { get; } = new();

    public async ValueTask DisposeAsync()
    {
        await _disposed.CancelAsync();
        await _accepting.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        _sockets.ForEach(socket => socket.Dispose());
        _listener.Dispose();
        _disposed.Dispose();
    }

    private async Task AcceptAsync(string host, int port)
    {
        while (true)
        {
            var (client, server) = (await _listener.AcceptTcpClientAsync(_disposed.Token), new TcpClient());
            _sockets.AddRange(client, server);
            await server.ConnectAsync(host, port, _disposed.Token);
            _ = PassAsync(client.GetStream(), server.GetStream());
            _ = PassAsync(server.GetStream(), client.GetStream());
        }
    }

    private async Task PassAsync(NetworkStream from, NetworkStream to)
    {
        var buffer = new byte[64 * 1024];
        var triggered = false;
        while (await from.ReadAsync(buffer) is > 0 and var length && !Cut.IsSet)
        {
            triggered |= buffer.AsSpan(0, length).IndexOf(_trigger) >= 0;
            var end = triggered ? buffer.AsSpan(0, length).LastIndexOf(_withheld) : -1;
            await to.WriteAsync(buffer.AsMemory(0, end < 0 ? length : end));
            if (end >= 0)
            {
                Cut.Set();
            }
        }
    }
}
