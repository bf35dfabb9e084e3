using System.Data;
using Npgsql;
using Outbox.Storage;

namespace Outbox.PostgreSql;

/// <summary>
/// A handler's transaction, whose session may be ended by the handler's timeout or by a takeover. Npgsql would take
/// that to mean that the server is down, and this class prevents it.
/// </summary>
internal sealed class TaggedTransaction : ITaggedTransaction
{
    private readonly Lock _lock = new();
    private readonly NpgsqlConnection _connection;
    private bool _disposed;

    public TaggedTransaction(NpgsqlConnection connection)
    {
        _connection = connection;

        // The rollback may be the first to find the session ended, so the subscription stays after Dispose. It is
        // removed when the connection closes.
        connection.StateChange += OnClosed;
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

    private void OnClosed(object? sender, StateChangeEventArgs change)
    {
        _connection.StateChange -= OnClosed;
        if (_connection.FullState == ConnectionState.Broken)
        {
            DriverInternals.ForgetHostStates(_connection);
        }
    }
}
