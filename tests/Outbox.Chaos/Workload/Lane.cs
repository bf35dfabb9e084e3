using System.Data.Common;
using Microsoft.EntityFrameworkCore;
using Microsoft.Extensions.DependencyInjection;

namespace Outbox.Chaos.Workload;

/// <summary>
/// One producer's transactions, one after another, in each of the ways that an application commits or does not.
/// </summary>
internal sealed class Lane(IServiceScopeFactory scopes, Random random, bool trickle)
{
    public const string Committed = "committed";
    public const string RolledBack = "rolled-back";

    private const int Keys = 64;

    private Commit _lastCommit;
    private Guid _batch;
    private int _raised;

    public async Task RaiseBatchAsync()
    {
        (_batch, _raised) = (Guid.NewGuid(), 0);
        await Task.Delay(trickle ? random.Next(60) : 0);
        try
        {
            await using var scope = scopes.CreateAsyncScope();
            var db = scope.ServiceProvider.GetRequiredService<Ledger>();
            if (_lastCommit is not null)
            {
                db.Add(_lastCommit);
            }

            var committed = await (
                random.Next(20) switch
                {
                    < 9 => SaveAsync(db),
                    < 10 => FailToSaveAsync(db),
                    < 17 => TransactAsync(db, commit: true),
                    _ => TransactAsync(db, commit: false),
                }
            );
            _lastCommit = committed ? new Commit(_batch, Ledger.Now) : _lastCommit;
            Console.WriteLine($"{(committed ? Committed : RolledBack)} {_raised}");
        }
        catch (Exception error) when (IsFault(error))
        {
            // The batch may or may not have committed. Its facts will tell.
            _lastCommit = null;
            await Task.Delay(100);
        }
    }

    /// <summary>
    /// Npgsql disposes the transaction of a connection that breaks. If it breaks while EF Core releases a savepoint,
    /// EF Core only logs that, and the next save fails to create its own.
    /// </summary>
    private static bool IsFault(Exception error) =>
        error is DbException { IsTransient: true } or ObjectDisposedException { ObjectName: "NpgsqlTransaction" }
        || (error is DbException && error.Message.Contains("suitable host", StringComparison.Ordinal))
        || (
            error is InvalidOperationException
            && error.StackTrace.Contains("RelationalTransaction.CreateSavepointAsync", StringComparison.Ordinal)
        )
        || (error.InnerException is { } cause && IsFault(cause));

    private async Task<bool> SaveAsync(Ledger db)
    {
        RaiseSome(db);
        await db.SaveChangesAsync();
        return true;
    }

    private async Task<bool> FailToSaveAsync(Ledger db)
    {
        RaiseSome(db);
        db.Remove(new Commit(Guid.NewGuid(), 0));
        try
        {
            await db.SaveChangesAsync();
            throw new InvalidOperationException("A save that deletes a missing row went through.");
        }
        catch (DbUpdateConcurrencyException)
        {
            return false;
        }
    }

    /// <summary>It lingers after its saves, so that other lanes raise later and commit sooner.</summary>
    private async Task<bool> TransactAsync(Ledger db, bool commit)
    {
        await using var transaction = await db.Database.BeginTransactionAsync();
        for (var saves = random.Next(1, 4); saves > 0; saves--)
        {
            await SaveAsync(db);
            await Task.Delay(random.Next(100) == 0 ? 1500 : random.Next(20));
        }

        await (commit ? transaction.CommitAsync() : transaction.RollbackAsync());
        return commit;
    }

    /// <summary>One is busy, and many are not. A key's events are spread over them, and must still run in order.</summary>
    private string SomeTenant() =>
        random.Next(4) switch
        {
            0 => null,
            1 => $"tenant-{random.Next(50)}",
            _ => "busy",
        };

    private void RaiseSome(Ledger db)
    {
        var keys = new[] { $"key-{random.Next(Keys)}", $"key-{random.Next(Keys)}" };
        for (var count = trickle || random.Next(4) == 0 ? 1 : random.Next(2, 25); count > 0; count--)
        {
            var failures = random.Next(25) == 0 ? random.Next(1, 3) : 0;
            object @event = random.Next(5) switch
            {
                0 => new Paid(failures),
                1 when !trickle => new Moved(failures),
                _ => new Noted(failures),
            };
            var key = @event is Moved ? keys[random.Next(keys.Length)] : null;
            db.RaiseWithFact(@event, _batch, _raised++, key, SomeTenant());
        }

        if (!trickle && random.Next(4) == 0)
        {
            RaiseForSaga(db);
        }
    }

    /// <summary>A few sagas are contended. The others are new, and get their replies before their start.</summary>
    private void RaiseForSaga(Ledger db)
    {
        var saga = random.Next(2) == 0 ? $"busy-{random.Next(4)}" : $"{Guid.NewGuid()}";
        var tenant = SomeTenant();
        for (var replies = random.Next(1, 4); replies > 0; replies--)
        {
            db.RaiseWithFact(new Counted(saga, random.Next(25) == 0 ? 1 : 0), _batch, _raised++, saga, tenant);
        }

        db.RaiseWithFact(new Joined(saga), _batch, _raised++, saga, tenant);
    }
}
