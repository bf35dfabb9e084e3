using Microsoft.Extensions.DependencyInjection;
using Npgsql;
using Outbox.Chaos.Children;

namespace Outbox.Chaos.Workload;

/// <summary>
/// Runs the handlers that <see cref="Ledger.Schema"/> lists. Each leaves a row for every run that it finishes.
/// </summary>
internal sealed record Worker(string ConnectionString, SchedulerKind Scheduler, string GaugePath, bool Trickle)
    : Role(StoreKind.PostgreSql, ConnectionString)
{
    public static readonly TimeSpan Lease = TimeSpan.FromSeconds(2);

    public override async Task PlayAsync()
    {
        using var gauge = new Gauge(GaugePath);
        using var journal = new RunJournal(GaugePath);
        var elsewhere =
            $"{ConnectionString};Max Auto Prepare=2;No Reset On Close=true;Maximum Pool Size=6;Host Recheck Seconds=1";

        Action<HandlerOptions> With(bool transactional = false, bool ordered = false) =>
            options =>
            {
                // A terminated backend is a real error to its handler, and a request may meet several.
                (options.MaxErrors, options.Backoff) = (20, Backoff.Fixed(TimeSpan.FromMilliseconds(50)));
                (options.Transactional, options.Ordered) = (transactional, ordered);
                options.Weight = transactional ? 3 : 1;
                options.Use((context, next, _) => gauge.CountAsync(context.Event, next));
                if (Trickle)
                {
                    // Or faults would seldom find a handler running.
                    options.Use(
                        async (_, next, token) =>
                        {
                            await Task.Delay(30, token);
                            await next();
                        }
                    );
                }
            };

        Task PlainAsync<TEvent>(TEvent @event, HandlerContext context, CancellationToken token) =>
            WriteAsync(elsewhere, journal, context, 0, token);

        using var host = NewHost<Ledger>(outbox =>
            {
                outbox.Configure(options =>
                    (options.Scheduler, options.Workers, options.LeaseDuration) = (Scheduler, 12, Lease)
                );
                outbox
                    .On<Noted>()
                    .Handle("plain", PlainAsync, With())
                    .Handle(
                        "flaky",
                        (e, context, token) => WriteAsync(elsewhere, journal, context, e.Failures, token),
                        With()
                    );
                outbox.On<Paid>().Handle("transactional", PayAsync, With(transactional: true));
                outbox.On<Receipted>().Handle("follow-up", PlainAsync, With());
                outbox
                    .On<Moved>()
                    .Handle(
                        "ordered",
                        (e, context, token) => WriteAsync(elsewhere, journal, context, e.Failures, token),
                        With(ordered: true)
                    )
                    .Handle(
                        "ordered-transactional",
                        (e, context, token) => SaveAsync(context, e.Failures, token),
                        With(transactional: true, ordered: true)
                    );
                outbox.Saga<Counter>(With(transactional: true)).StartedBy<Joined>(e => e.Saga).On<Counted>(e => e.Saga);
                outbox.On<Joined>().Handle("plain", PlainAsync, With());
                outbox.On<Counted>().Handle("plain", PlainAsync, With());
            })
            .Build();
        await ServeAsync(host);
    }

    private static Task PayAsync(Paid paid, HandlerContext context, CancellationToken cancellationToken)
    {
        context.Services.GetRequiredService<Ledger>().RaiseWithFact(new Receipted(context.EventId), Guid.NewGuid(), 0);
        return SaveAsync(context, paid.Failures, cancellationToken);
    }

    /// <summary>
    /// An effect in the handler's transaction. A failing attempt saves it first, so only the rollback removes it.
    /// </summary>
    public static async Task SaveAsync(HandlerContext context, int failures, CancellationToken cancellationToken)
    {
        var db = context.Services.GetRequiredService<Ledger>();
        db.Add(await WorkAsync(context, cancellationToken));
        if (context.Attempt <= failures)
        {
            await db.SaveChangesAsync(cancellationToken);
            throw new PlannedException();
        }
    }

    /// <summary>An effect that the outbox cannot roll back, as a call to another system would be.</summary>
    private static async Task WriteAsync(
        string elsewhere,
        RunJournal journal,
        HandlerContext context,
        int failures,
        CancellationToken cancellationToken
    )
    {
        var run = await WorkAsync(context, cancellationToken);
        if (context.Attempt <= failures)
        {
            throw new PlannedException();
        }

        await using var connection = new NpgsqlConnection(elsewhere);
        await connection.OpenAsync(cancellationToken);
        await using var insert = new NpgsqlCommand("insert into runs values ($1, $2, $3, $4, $5, $6)", connection);
        foreach (var value in new object[] { run.Id, run.EventId, run.Handler, run.Process, run.Started, run.Ended })
        {
            insert.Parameters.Add(new NpgsqlParameter { Value = value });
        }

        await insert.ExecuteNonQueryAsync(cancellationToken);
        journal.Add(run.EventId, run.Handler);
    }

    /// <summary>Work on a key takes a moment, so that two runs at once would be seen to overlap.</summary>
    private static async Task<HandlerRun> WorkAsync(HandlerContext context, CancellationToken cancellationToken)
    {
        var started = Ledger.Now;
        await Task.Delay(context.Key is null ? 0 : 2, cancellationToken);
        return new HandlerRun(
            Guid.NewGuid(),
            context.EventId,
            context.HandlerName,
            Environment.ProcessId,
            started,
            Ledger.Now
        );
    }
}
