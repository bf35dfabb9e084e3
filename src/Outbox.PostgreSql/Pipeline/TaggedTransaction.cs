using System.Data;
using Npgsql;
using Outbox.Storage;

namespace Outbox.PostgreSql;

/// <summary>
/// Keeps the end of one handler's session, by its timeout or by a takeover, from being held against the server.
/// </summary>
internal sealed class TaggedTransaction : ITaggedTransaction
{
    private readonly Lock _lock = new();
    private readonly NpgsqlConnection _connection;
    private bool _disposed;

    public TaggedTransaction(NpgsqlConnection connection)
    {
        _connection = connection;

        // The rollback may be the first to find the session ended, so this outlasts Dispose. It ends when the
        // connection closes.
        connection.StateChange += Closed;
    }

    public void Disconnect()
    {
        lock (_lock)
        {
            if (!_disposed)
            {
                DriverInternals.Disconnect(
                    _connection,
                    new OutboxException("The handler overran its timeout, so its transaction was ended.")
                );
            }
        }
    }

    public void Dispose()
    {
        lock (_lock)
        {
            _disposed = true;
        }
    }

    private void Closed(object? sender, StateChangeEventArgs change)
    {
        _connection.StateChange -= Closed;
        if (_connection.FullState == ConnectionState.Broken)
        {
            DriverInternals.ForgetHostStates(_connection);
        }
    }
}
