using Npgsql;
using Outbox.Common;
using Outbox.Storage;

namespace Outbox.PostgreSql;

/// <summary>A worker's own connection, for its heartbeat, its polling and LISTEN.</summary>
internal sealed class WorkerConnection : IWorkerConnection
{
    /// <summary>
    /// It notes the session already, because a worker that has lost its last one has only a short grace to come back.
    /// </summary>
    private const string Identify =
        "select pg_backend_pid(), outbox._channel(), outbox._note_session($1, pg_backend_pid() = $2, $3)";

    /// <summary>It notes the session only when <c>$5</c> is not null, which is once for each connection.</summary>
    private const string Renew = """
        select lapsed, orphans or outbox._sees_disconnected_workers($1), suspects, pg_postmaster_start_time(),
            outbox._now(), case when $5::boolean is not null then outbox._note_session($1, $5, $6) end
        from outbox._beat($1, $2, $3, $4)
        """;

    private const string FindWork = "select *, outbox._sees_disconnected_workers($5) from outbox._peek($1, $2, $3, $4)";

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
    private bool _isSessionNoted;
    private FoundWork _notified;
    private DateTime? _serverStartedAt;

    private WorkerConnection(Database database, WorkerInfo worker, FanOutHint hint, ChangeCheck changeCheck)
    {
        _database = database;
        _worker = worker;
        _hint = hint;
        _changeCheck = changeCheck;
        _subscriptions = [.. worker.Subscriptions];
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

    public HeartbeatReply? Beat(TimeSpan? leaseDuration = null)
    {
        var renewal = Query(
            ReadRenewal,
            [
                .. _changeCheck.BeforeHeartbeat(),
                _database.Statement(
                    Renew,
                    _worker.Id,
                    _worker.Name,
                    _subscriptions,
                    leaseDuration ?? _worker.LeaseDuration,
                    _isSessionNoted ? null : _listening,
                    _worker.MayOverlap.ToArray()
                ),
            ]
        );
        _isSessionNoted = true;
        _changeCheck.WasUnchangedAt(renewal.At);

        // Behind a pooler, the server's start time is the only sign of an outage between two heartbeats.
        _serverStartedAt ??= renewal.ServerStartedAt;
        if (_serverStartedAt != renewal.ServerStartedAt)
        {
            throw new NpgsqlException("The server has restarted, or another has taken its place.");
        }

        var wasTakenOver = renewal.EarlyTakeovers is { } count && _worker.LearnsOfTakeover(count);
        return renewal.Reply with { Lapsed = renewal.Reply.Lapsed || wasTakenOver };
    }

    public FoundWork Peek(TimeSpan horizon, bool withUpkeep = true)
    {
        var (epoch, after) = _hint.Start;
        var (isSweep, startedAt) = (withUpkeep && _hint.MayPollSweep, Uptime.Now);
        var waiting = FoundWork.Nothing;
        try
        {
            waiting = Query(
                row =>
                    Flag(row, 0, FoundWork.Events)
                    | Flag(row, 1, FoundWork.Requests)
                    | Flag(row, 2, FoundWork.LapsedLeases),
                _database.Statement(FindWork, isSweep ? 0 : after, epoch, _subscriptions, horizon, _worker.Id)
            );
        }
        finally
        {
            // If there are events, the sweep stays due for the round that takes them.
            if (isSweep && !waiting.HasFlag(FoundWork.Events))
            {
                _hint.SweepEnded(Uptime.Now - startedAt);
            }
        }

        return withUpkeep && _hint.IsSweepDue ? waiting | FoundWork.Events : waiting;
    }

    public FoundWork Listen(TimeSpan timeout, CancellationToken cancellationToken)
    {
        if (!_listening)
        {
            cancellationToken.WaitHandle.WaitOne(timeout);
        }
        else if (_notified == FoundWork.Nothing && timeout > TimeSpan.Zero)
        {
            _connection.Wait(timeout);
        }

        return Interlocked.Exchange(ref _notified, FoundWork.Nothing);
    }

    public async Task<FoundWork> ListenAsync(TimeSpan timeout, CancellationToken cancellationToken)
    {
        try
        {
            if (!_listening)
            {
                await Task.Delay(timeout, cancellationToken);
            }
            else if (_notified == FoundWork.Nothing)
            {
                await _connection.WaitAsync(timeout, cancellationToken);
            }
        }
        catch (OperationCanceledException)
        {
            // The caller has something else to do.
        }

        return Interlocked.Exchange(ref _notified, FoundWork.Nothing);
    }

    public void Dispose()
    {
        _connection.Notification -= OnNotification;
        if (_connection != _borrowed.Connection)
        {
            _connection.Dispose();
        }

        _borrowed.Dispose();
    }

    private static Renewal ReadRenewal(NpgsqlDataReader row)
    {
        var lapsed = row.GetBoolean(0);
        var found = Flag(row, 1, FoundWork.LapsedLeases) | Flag(row, 2, FoundWork.Suspects);
        return new Renewal(
            new HeartbeatReply(lapsed, found),
            row.GetDateTime(3),
            row.GetFieldValue<DateTimeOffset>(4),
            row.GetFieldValue<int?>(5)
        );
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
            settings.Timeout = Math.Max(_timeoutSeconds, 2);
            settings.CancellationTimeout = -1;
            _connection = _connection.CloneWithAsync(settings.ConnectionString).AsTask().GetAwaiter().GetResult();
            _connection.Open();
        }

        // Listen only on a direct connection: through a pooler, LISTEN would stay on a session that others share.
        // A pooler gives its clients a made-up process id, so the two ids match only on a direct connection.
        var (pid, channel) = Query(
            row => (row.GetInt32(0), row.GetString(1)),
            [
                .. _changeCheck.BeforeHeartbeat(),
                _database.Statement(Identify, _worker.Id, _connection.ProcessID, _worker.MayOverlap.ToArray()),
            ]
        );
        _listening = _database.IsDirect = pid == _connection.ProcessID;
        if (_listening)
        {
            _connection.Notification += OnNotification;
            using var listen = new NpgsqlCommand($"listen {channel}", _connection) { CommandTimeout = _timeoutSeconds };
            listen.ExecuteNonQuery();
        }

        // This has found the primary. After a failover, the pool would go on taking it for a standby for ten seconds.
        DriverInternals.ForgetHostStates((NpgsqlConnection)_borrowed.Connection);
        _isOpen = true;
    }

    /// <summary>
    /// A payload is the kind of work, then the sender's id if a worker sent it. A worker ignores its own notifications.
    /// </summary>
    private void OnNotification(object sender, NpgsqlNotificationEventArgs notification) =>
        _notified |= notification.Payload.Split(' ') switch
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

    private readonly record struct Renewal(
        HeartbeatReply Reply,
        DateTime ServerStartedAt,
        DateTimeOffset At,
        int? EarlyTakeovers
    );
}
