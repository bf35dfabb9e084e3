using System.Runtime.CompilerServices;
using System.Text;
using Microsoft.EntityFrameworkCore;
using Microsoft.Extensions.DependencyInjection;
using Outbox.Hosting;
using Outbox.Storage;
using Outbox.Testing;

namespace Outbox;

/// <summary>
/// Drives an outbox from a test, on the real store, with no background loops and no sleeps. It stops the outbox's clock
/// in the database until it is disposed, or for an hour at most, so give each test a database of its own.
/// </summary>
public sealed partial class OutboxTester : IAsyncDisposable
{
    private readonly OutboxDatabase _database;
    private readonly Registrar _registrar;
    private ManualWorker _worker;

    private OutboxTester(OutboxDatabase database, Registrar registrar, ManualWorker worker, DateTimeOffset now)
    {
        _database = database;
        _registrar = registrar;
        _worker = worker;
        Now = now;
    }

    /// <summary>The outbox's time, which moves only in <see cref="AdvanceAsync"/>.</summary>
    public DateTimeOffset Now { get; private set; }

    /// <summary>
    /// Checks the set-up, creates the outbox's schema and stores its config map. No host needs to be started.
    /// </summary>
    /// <typeparam name="TContext">The context whose outbox to drive.</typeparam>
    /// <param name="services">The application's services, with <c>AddOutboxTesting()</c>.</param>
    /// <param name="cancellationToken">Stops the wait.</param>
    /// <exception cref="OutboxException">
    /// The context has no outbox, it is set up wrongly, or <c>AddOutboxTesting()</c> was not called.
    /// </exception>
    public static Task<OutboxTester> StartAsync<TContext>(
        IServiceProvider services,
        CancellationToken cancellationToken = default
    )
        where TContext : DbContext =>
        Task.Run(() => CreateAsync(services, typeof(TContext), null, cancellationToken), cancellationToken);

    /// <summary>
    /// As <see cref="StartAsync{TContext}"/>, for an outbox with a database for each tenant. The tester drives one of them.
    /// </summary>
    /// <typeparam name="TContext">The context whose outbox to drive.</typeparam>
    /// <param name="services">The application's services, with <c>AddOutboxTesting()</c>.</param>
    /// <param name="tenant">Its name in the list.</param>
    /// <param name="cancellationToken">Stops the wait.</param>
    /// <exception cref="OutboxException">As for <see cref="StartAsync{TContext}"/>, or it has only one database.</exception>
    /// <exception cref="ArgumentException">The list does not have the tenant.</exception>
    public static Task<OutboxTester> StartForTenantAsync<TContext>(
        IServiceProvider services,
        string tenant,
        CancellationToken cancellationToken = default
    )
        where TContext : DbContext
    {
        ArgumentNullException.ThrowIfNull(tenant);
        return Task.Run(() => CreateAsync(services, typeof(TContext), tenant, cancellationToken), cancellationToken);
    }

    /// <summary>The committed events of one type, in the order raised.</summary>
    /// <typeparam name="TEvent">The event.</typeparam>
    /// <param name="cancellationToken">Stops the wait.</param>
    public async Task<IReadOnlyList<TEvent>> GetRaisedAsync<TEvent>(CancellationToken cancellationToken = default)
        where TEvent : notnull =>
        OfType<TEvent>(await _database.Store.Tests.ListEventsAsync(cancellationToken).ConfigureAwait(false));

    /// <summary>Returns the one committed event that matches, or throws with a list of all that were raised.</summary>
    /// <typeparam name="TEvent">The event.</typeparam>
    /// <param name="predicate">Which event. By default, any of the type.</param>
    /// <param name="cancellationToken">Stops the wait.</param>
    /// <param name="description">Filled in by the compiler, for the message.</param>
    /// <exception cref="OutboxAssertionException">No event matches, or several do.</exception>
    public async Task<TEvent> AssertRaisedAsync<TEvent>(
        Func<TEvent, bool>? predicate = null,
        CancellationToken cancellationToken = default,
        [CallerArgumentExpression(nameof(predicate))] string? description = null
    )
        where TEvent : notnull
    {
        var all = await _database.Store.Tests.ListEventsAsync(cancellationToken).ConfigureAwait(false);
        var matches = OfType<TEvent>(all).Where(predicate ?? (_ => true)).ToList();
        if (matches is [var only])
        {
            return only;
        }

        var name = _database.Settings.EventOf(typeof(TEvent)).Name;
        var condition = description is null ? "" : $" where {description}";
        throw new OutboxAssertionException(
            $"Expected one {name}{condition}, but found {matches.Count}. The events raised",
            all.Select(@event => $"{@event.Name} {@event.Data}")
        );
    }

    /// <summary>
    /// Throws unless every event raised since the tester started reaches a handler as it was raised, and no registered
    /// event's class has a member that cannot be stored.
    /// </summary>
    /// <exception cref="OutboxAssertionException">A member is lost. The message names it and the fix.</exception>
    public void AssertEventsArriveWhole()
    {
        foreach (var @event in _database.Settings.Events)
        {
            _database.Settings.Serializer.Inspect(@event.Type);
        }

        var losses = _database.Settings.Serializer.Losses.All;
        if (losses.Count > 0)
        {
            throw new OutboxAssertionException("Expected events to arrive whole. The members that do not", losses);
        }
    }

    /// <summary>
    /// Runs everything that is due, one request at a time, and whatever that raises, until nothing is. A handler's
    /// error is reported, not thrown.
    /// </summary>
    /// <param name="cancellationToken">Stops between runs.</param>
    /// <exception cref="OutboxAssertionException">It is still busy after 20,000 runs.</exception>
    public Task<RunReport> RunUntilIdleAsync(CancellationToken cancellationToken = default) =>
        AdvanceAsync(TimeSpan.Zero, cancellationToken);

    /// <summary>
    /// Moves the clock forward, stopping at each delay, retry, tick and limit on the way to run what is then due.
    /// </summary>
    /// <param name="time">How far. Zero or more.</param>
    /// <param name="cancellationToken">Stops between runs.</param>
    /// <exception cref="OutboxAssertionException">It is still busy after 20,000 runs.</exception>
    public Task<RunReport> AdvanceAsync(TimeSpan time, CancellationToken cancellationToken = default)
    {
        ArgumentOutOfRangeException.ThrowIfLessThan(time, TimeSpan.Zero);
        return Task.Run(() => RunForAsync(time, cancellationToken), cancellationToken);
    }

    /// <summary>Lets the outbox's clock run again.</summary>
    public async ValueTask DisposeAsync()
    {
        await _database.Store.Tests.SetClockAsync(null, CancellationToken.None).ConfigureAwait(false);
        await _worker.LeaveAsync().ConfigureAwait(false);
    }

    private static async Task<OutboxTester> CreateAsync(
        IServiceProvider services,
        Type context,
        string? tenant,
        CancellationToken cancellationToken
    )
    {
        ArgumentNullException.ThrowIfNull(services);
        var outbox = services.GetKeyedService<OutboxInstance>(context)
            ?? throw new OutboxException(
                $"{context.Name} has no outbox. Call services.AddOutbox<{context.Name}>(...) first."
            );
        if (outbox.Settings.Options.Scheduler != SchedulerKind.None)
        {
            throw new OutboxException("Background work would race with the test. Call services.AddOutboxTesting().");
        }

        var database = (outbox.Tenants, tenant) switch
        {
            (null, null) => outbox.Database,
            ({ } tenants, not null) => await tenants.FindAsync(tenant, cancellationToken),
            (null, _) => throw new OutboxException($"{context.Name} has one database. Call OutboxTester.StartAsync."),
            _ => throw new OutboxException(
                $"{context.Name} has a database for each tenant. Call OutboxTester.StartForTenantAsync."
            ),
        };
        StartupChecks.CheckContext(database);
        outbox.Settings.Serializer.CheckEveryPayload();
        await (
            tenant is null ? services.MigrateOutboxAsync(cancellationToken) : database.MigrateAsync(cancellationToken)
        );

        // Stop the clock at the database's next whole millisecond.
        var databaseTime = (await database.Store.Schedules.ListAsync(cancellationToken)).Now;
        var now = DateTimeOffset.FromUnixTimeMilliseconds(databaseTime.ToUnixTimeMilliseconds() + 1);
        await database.Store.Tests.SetClockAsync(now, cancellationToken);

        var registrar = new Registrar(database, runsHandlers: true);
        var routes = await registrar.RegisterAsync(cancellationToken);
        return new OutboxTester(database, registrar, new ManualWorker(database, routes), now);
    }

    private async Task<RunReport> RunForAsync(TimeSpan time, CancellationToken cancellationToken)
    {
        var end = Now + WholeMilliseconds(time);
        var runs = new List<HandlerRun>();
        var wait = await RunWorkerAsync(runs, cancellationToken);
        while (Now < end)
        {
            Now = NextStop(wait, end);
            await _database.Store.Tests.SetClockAsync(Now, cancellationToken);
            wait = await RunWorkerAsync(runs, cancellationToken);
        }

        return new RunReport(runs);
    }

    /// <summary>When something is next due, or <paramref name="end"/> if nothing is due before it.</summary>
    private DateTimeOffset NextStop(TimeSpan? untilDue, DateTimeOffset end)
    {
        if (untilDue is not { } wait || wait >= end - Now)
        {
            return end;
        }

        // At least a millisecond, so that a wait of zero still moves the clock.
        return Now + WholeMilliseconds(wait > TimeSpan.Zero ? wait : TimeSpan.FromTicks(1));
    }

    /// <summary>Runs what is due, and registers again if the database was cleaned since the last call.</summary>
    private async Task<TimeSpan?> RunWorkerAsync(List<HandlerRun> runs, CancellationToken cancellationToken)
    {
        try
        {
            return await _worker.RunUntilIdleAsync(runs, cancellationToken);
        }
        catch (DatabaseChangedException change)
        {
            _worker = new ManualWorker(_database, await _registrar.RegisterAgainAsync(change, cancellationToken));
            await _database.Store.Tests.SetClockAsync(Now, cancellationToken);
            return await _worker.RunUntilIdleAsync(runs, cancellationToken);
        }
    }

    private static TimeSpan WholeMilliseconds(TimeSpan time) =>
        TimeSpan.FromMilliseconds(Math.Ceiling(time.TotalMilliseconds));

    private List<TEvent> OfType<TEvent>(IEnumerable<(string Name, string Data)> events)
    {
        var settings = _database.Settings;
        var asked = settings.EventOf(typeof(TEvent));
        var wanted = asked.IsAbstract
            ? settings.Events.Where(@event => @event.Type.IsAssignableTo(asked.Type))
            : [asked];
        var types = wanted.SelectMany(@event => @event.AllNames, (@event, name) => (name, @event.Type)).ToDictionary();
        return
        [
            .. events
                .Where(@event => types.ContainsKey(@event.Name))
                .Select(@event =>
                    (TEvent)settings.Serializer.Deserialize(Encoding.UTF8.GetBytes(@event.Data), types[@event.Name])
                ),
        ];
    }
}
