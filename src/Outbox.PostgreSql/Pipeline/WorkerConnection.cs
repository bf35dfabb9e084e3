using Npgsql;
using Outbox.Common;
using Outbox.Storage;

namespace Outbox.PostgreSql;

/// <summary>A worker's own connection, for its heartbeat, its polling and LISTEN.</summary>
internal sealed class WorkerConnection : IWorkerConnection
{
    private const string Identify = "select pg_backend_pid(), outbox._channel()";
    private const string BeatSql =
        "select *, pg_postmaster_start_time(), outbox._now() from outbox._beat($1, $2, $3, $4)";
    private const string PeekSql = "select * from outbox._peek($1, $2, $3, $4)";

    private readonly Database _database;
    private readonly WorkerInfo _worker;
    private readonly FanOutHint _hint;
    private readonly ChangeCheck _changeCheck;
    private readonly IBorrowedConnection _borrowed;
    private readonly int[] _subscriptions;
    private readonly int _timeoutSeconds;
    private NpgsqlConnection _connection;
    private bool _isOpen;
    private bool _listening;
    private FoundWork _heard;
    private DateTime? _serverStartedAt;

    private WorkerConnection(Database database, WorkerInfo worker, FanOutHint hint, ChangeCheck changeCheck)
    {
        _changeCheck = changeCheck;
        (_database, _worker, _hint, _subscriptions) = (database, worker, hint, [.. worker.Subscriptions]);
        _borrowed = database.Connections.Borrow();
        _connection = (NpgsqlConnection)_borrowed.Connection;

        // Short enough to notice a dead connection and open another within the lease.
        _timeoutSeconds = (int)Math.Clamp(worker.LeaseDuration.TotalSeconds * 0.3, 1, 30);
    }

    public static WorkerConnection Open(
        Database database,
        WorkerInfo worker,
        FanOutHint hint,
        ChangeCheck changeCheck,
        bool pooled
    )
    {
        var connection = new WorkerConnection(database, worker, hint, changeCheck);
        try
        {
            connection.Open(pooled);
            return connection;
        }
        catch (Exception error)
        {
            connection.Dispose();

            // Only the context's own connection knows which database is meant, if an interceptor chooses it.
            if (pooled && changeCheck.Explain(error) is { } change)
            {
                throw change;
            }

            throw;
        }
    }

    public HeartbeatReply? Beat()
    {
        var (heartbeat, serverStartedAt, now) = Query(
            row =>
                (
                    new HeartbeatReply(
                        row.GetBoolean(0),
                        Flag(row, 1, FoundWork.LapsedLeases) | Flag(row, 2, FoundWork.Suspects)
                    ),
                    row.GetDateTime(3),
                    row.GetFieldValue<DateTimeOffset>(4)
                ),
            [
                .. _changeCheck.BeforeHeartbeat(),
                _database.Statement(BeatSql, _worker.Id, _worker.Name, _subscriptions, _worker.LeaseDuration),
            ]
        );
        _changeCheck.WasUnchangedAt(now);

        // Behind a pooler, an outage between two heartbeats shows in no other way.
        return (_serverStartedAt ??= serverStartedAt) == serverStartedAt
            ? heartbeat
            : throw new NpgsqlException("The server has restarted, or another has taken its place.");
    }

    public FoundWork Peek(TimeSpan horizon)
    {
        var (epoch, after) = _hint.Start;
        var waiting = Query(
            row => Flag(row, 0, FoundWork.Events) | Flag(row, 1, FoundWork.Requests),
            _database.Statement(PeekSql, after, epoch, _subscriptions, horizon)
        );
        return _hint.IsSweepDue ? waiting | FoundWork.Events : waiting;
    }

    public FoundWork Listen(TimeSpan timeout, CancellationToken cancellationToken)
    {
        if (!_listening)
        {
            cancellationToken.WaitHandle.WaitOne(timeout);
        }
        else if (_heard == FoundWork.Nothing && timeout > TimeSpan.Zero)
        {
            _connection.Wait(timeout);
        }

        (var heard, _heard) = (_heard, FoundWork.Nothing);
        return heard;
    }

    public void Dispose()
    {
        _connection.Notification -= Hear;
        if (_connection != _borrowed.Connection)
        {
            _connection.Dispose();
        }

        _borrowed.Dispose();
    }

    private static FoundWork Flag(NpgsqlDataReader row, int column, FoundWork flag) =>
        row.GetBoolean(column) ? flag : FoundWork.Nothing;

    private void Open(bool pooled)
    {
        if (pooled)
        {
            // Interceptors and password providers often work only asynchronously.
            _borrowed.OpenAsync(CancellationToken.None).GetAwaiter().GetResult();
        }
        else
        {
            var settings = Unpooled.SettingsOf(_connection);
            (settings.Timeout, settings.CancellationTimeout) = (Math.Max(_timeoutSeconds, 2), -1);
            _connection = _connection.CloneWithAsync(settings.ConnectionString).AsTask().GetAwaiter().GetResult();
            _connection.Open();
        }

        // A pooler makes up the process id that it gives its clients. LISTEN through it would leave state on a shared
        // session.
        var (pid, channel) = Query(
            row => (row.GetInt32(0), row.GetString(1)),
            [.. _changeCheck.BeforeHeartbeat(), _database.Statement(Identify)]
        );
        _listening = pid == _connection.ProcessID;
        if (_listening)
        {
            _connection.Notification += Hear;
            using var listen = new NpgsqlCommand($"listen {channel}", _connection) { CommandTimeout = _timeoutSeconds };
            listen.ExecuteNonQuery();
        }

        _isOpen = true;
    }

    /// <summary>A payload is a kind, then the sender's id if it is a worker, which needs no telling.</summary>
    private void Hear(object sender, NpgsqlNotificationEventArgs notification) =>
        _heard |= notification.Payload.Split(' ') switch
        {
            ["events"] => FoundWork.Events,
            [_, var from] when int.TryParse(from, out var id) && id == _worker.Id => FoundWork.Nothing,
            _ => FoundWork.Requests,
        };

    /// <summary>Reads the first row of the last statement.</summary>
    private T Query<T>(Func<NpgsqlDataReader, T> read, params NpgsqlBatchCommand[] statements)
    {
        var deadline = Uptime.Now + TimeSpan.FromSeconds(_timeoutSeconds);
        while (true)
        {
            try
            {
                return QueryOnce(read, statements);
            }
            catch (Exception error) when (Database.IsLockTimeout(error) && Uptime.Now < deadline)
            {
                using var rollBack = new NpgsqlCommand("rollback", _connection) { CommandTimeout = _timeoutSeconds };
                rollBack.ExecuteNonQuery();
            }
            catch (Exception error) when (_isOpen && _changeCheck.Explain(error) is { } change)
            {
                throw change;
            }
        }
    }

    private T QueryOnce<T>(Func<NpgsqlDataReader, T> read, NpgsqlBatchCommand[] statements)
    {
        using var batch = Database.Transaction(_connection, statements);
        batch.Timeout = _timeoutSeconds;
        using var reader = batch.ExecuteReader();
        for (var skipped = 1; skipped < statements.Length; skipped++)
        {
            reader.NextResult();
        }

        reader.Read();
        var result = read(reader);
        while (reader.NextResult())
        {
            // Reads on to the commit, whose failure must not go unseen.
        }

        return result;
    }
}
