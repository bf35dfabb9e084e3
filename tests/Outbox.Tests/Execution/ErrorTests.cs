using System.Collections.Concurrent;
using Microsoft.Extensions.DependencyInjection;

namespace Outbox.Tests.Execution;

public abstract class ErrorTests(StoreKind kind) : StoreTest(kind)
{
    public sealed class OnPostgreSql() : ErrorTests(StoreKind.PostgreSql);

    public sealed class OnSqlite() : ErrorTests(StoreKind.Sqlite);

    [Fact]
    public async Task Failing_handler_is_retried_alone_and_keeps_its_history()
    {
        var runs = new ConcurrentQueue<string>();
        var app = await StartAsync(outbox =>
            outbox
                .On<OrderPlaced>()
                .Do("steady", (_, context) => runs.Enqueue($"steady {context.Attempt}"))
                .Do(
                    "flaky",
                    (_, context) =>
                    {
                        runs.Enqueue($"flaky {context.Attempt}");
                        if (context.Attempt < 3)
                        {
                            throw new IOException($"busy {context.Attempt}");
                        }
                    },
                    h => h.Backoff = Backoff.Fixed(TimeSpan.FromMilliseconds(20))
                )
        );

        await app.PlaceAsync(1);
        await Db.WaitUntilIdleAsync();

        Assert.Equal(["flaky 1", "flaky 2", "flaky 3", "steady 1"], runs.Order());
        Assert.Equal(
            ["flaky|succeeded|2", "steady|succeeded|0"],
            await Db.LinesAsync("select handler, state, errors from outbox.requests order by handler")
        );
        Assert.Equal(
            [
                $"1|System.IO.IOException|{Environment.MachineName}:{Environment.ProcessId}",
                $"2|System.IO.IOException|{Environment.MachineName}:{Environment.ProcessId}",
            ],
            await Db.LinesAsync("select attempt, error_type, worker from outbox.attempts order by attempt")
        );
        Assert.Contains("busy 2", await Db.LineAsync("select last_error from outbox.requests where handler = 'flaky'"));
    }

    [Fact]
    public async Task Exhausted_request_is_dead_with_its_payload_and_reason()
    {
        var app = await StartAsync(outbox =>
            outbox
                .On<OrderPlaced>()
                .Do("broken", (_, _) => throw new IOException("no route"), h => h.RetryAtOnce(maxErrors: 3))
        );

        var id = await app.RaiseAsync(new OrderPlaced(7, "café <b>"), new RaiseOptions { CorrelationId = "c" });
        await Db.WaitUntilIdleAsync();

        Assert.Equal(
            $"{id}|OrderPlaced|broken|{{\"Number\":7,\"Note\":\"café <b>\"}}|3|3|50|It failed 3 times, "
                + "and MaxErrors is 3.|||c",
            await Db.LineAsync(
                "select event_id, event_name, handler, data, errors, max_errors, priority, reason, entity_name, "
                    + "entity_id, correlation_id from outbox.dead_requests"
            )
        );
        Assert.StartsWith(
            "System.IO.IOException: no route",
            await Db.LineAsync("select last_error from outbox.dead_requests where died_at >= raised_at")
        );
        Assert.Equal(3, await Db.CountAsync("outbox.attempts"));
    }

    [Fact]
    public async Task Exception_and_classifier_decide_the_outcome()
    {
        static void Classify(HandlerOptions h)
        {
            h.RetryAtOnce(maxErrors: 2);
            h.Classifier = error =>
                error switch
                {
                    FormatException => ErrorAction.Dead,
                    KeyNotFoundException => ErrorAction.Ignore,
                    IOException => ErrorAction.Retry,
                    _ => throw new InvalidOperationException("a bug in the classifier"),
                };
        }

        var app = await StartAsync(outbox =>
            outbox
                .On<OrderPlaced>()
                .Do("a permanent", (_, _) => throw new PermanentException("never"), Classify)
                .Do("b wrapped", (_, _) => throw new AggregateException(new PermanentException("never")), Classify)
                .Do("c dead", (_, _) => throw new FormatException(), Classify)
                .Do("d ignored", (_, _) => throw new KeyNotFoundException(), Classify)
                .Do("e retried", (_, _) => throw new IOException(), Classify)
                .Do("f unclassified", (_, _) => throw new ArgumentException("x"), Classify)
                .Do("g canceled", (_, _) => throw new TaskCanceledException(), h => h.RetryAtOnce(maxErrors: 2))
        );

        await app.PlaceAsync(1);
        await Db.WaitUntilIdleAsync();

        Assert.Equal(
            ["dead|1", "dead|1", "dead|1", "succeeded|0", "dead|2", "dead|2", "dead|2"],
            await Db.LinesAsync("select state, errors from outbox.requests order by handler")
        );
        Assert.Equal(
            "The error is permanent: never",
            await Db.LineAsync("select reason from outbox.dead_requests where handler = 'a permanent'")
        );
        Assert.Equal(1, await Db.CountAsync("outbox.attempts where error_type like '%KeyNotFound%'"));
    }

    [Theory]
    [InlineData(true, 5)]
    [InlineData(false, 2)]
    public async Task Retry_waits_for_its_backoff_or_the_delay_that_the_handler_names(bool namesDelay, int hours)
    {
        var app = await StartAsync(outbox =>
            outbox
                .On<OrderPlaced>()
                .Handle(
                    "later",
                    (_, context, _) =>
                        context.Attempt > 1
                            ? Task.CompletedTask
                            : throw (namesDelay ? new RetryAfterException(TimeSpan.FromHours(5)) : new IOException()),
                    h => h.Backoff = Backoff.Fixed(TimeSpan.FromHours(2))
                )
        );
        await app.PlaceAsync(1);
        await Db.WaitForCountAsync(1, "outbox.requests where state = 'pending' and errors = 1");

        Assert.Equal(
            TimeSpan.FromHours(hours),
            await Db.TimeAsync("select run_at from outbox.requests")
                - await Db.TimeAsync("select failed_at from outbox.attempts")
        );
        await Db.AdvanceClockAsync(TimeSpan.FromHours(hours));

        await Db.WaitForCountAsync(1, "outbox.requests where state = 'succeeded' and errors = 1");
    }

    [Fact]
    public async Task Hostile_errors_and_delays_are_still_recorded()
    {
        var app = await StartAsync(outbox =>
            outbox
                .On<OrderPlaced>()
                .Do("nul", (_, _) => throw new PermanentException("a\0b\ud800" + new string('x', 1_000_000)))
                .Do("unreadable", (_, _) => throw new UnreadableException())
                .Do("forever", (_, _) => throw new RetryAfterException(TimeSpan.MaxValue))
                .Do(
                    "buggy backoff",
                    (_, _) => throw new IOException(),
                    h => h.Backoff = Backoff.Custom(_ => throw new InvalidOperationException())
                )
        );

        await app.PlaceAsync(1);

        await Db.WaitForCountAsync(4, "outbox.requests where errors > 0");
        Assert.StartsWith(
            "Outbox.PermanentException: a\uFFFDb\uFFFDx",
            await Db.LineAsync("select last_error from outbox.dead_requests where handler = 'nul'")
        );
        Assert.Equal(0, await Db.CountAsync("outbox.attempts where length(error) > 16384"));
    }

    [Fact]
    public async Task Reporters_hear_of_each_death_once_even_if_one_throws()
    {
        var reports = new ConcurrentQueue<ErrorReport>();
        var app = await StartAsync(
            outbox =>
                outbox
                    .On<OrderPlaced>()
                    .Do("broken", (_, _) => throw new IOException("no route"), h => h.RetryAtOnce(maxErrors: 2))
                    .Do("fine"),
            host =>
                host.Services.AddSingleton<IErrorReporter>(
                        new Reporter(_ => throw new InvalidOperationException("pager is down"))
                    )
                    .AddScoped<IErrorReporter>(_ => new Reporter(reports.Enqueue))
        );

        var ids = await app.PlaceAsync(3);
        await Db.WaitUntilIdleAsync();
        await app.StopAsync();

        Assert.Equal(ids.Order(), reports.Select(report => report.EventId).Order());
        Assert.All(reports, report =>
            Assert.Equal(("broken", 2, "no route"), (report.HandlerName, report.Errors, report.Error.Message))
        );
        Assert.Equal(3, await Db.CountAsync("outbox.requests where state = 'succeeded'"));
    }

    [Fact]
    public async Task Timeout_cancels_the_handler_and_is_an_error()
    {
        var app = await StartAsync(outbox =>
            outbox
                .On<OrderPlaced>()
                .Handle(
                    "slow",
                    (_, _, token) => Task.Delay(Timeout.Infinite, token),
                    h => (h.Timeout, h.MaxErrors) = (TimeSpan.FromMilliseconds(50), 1)
                )
        );

        await app.PlaceAsync(1);

        await Db.WaitForCountAsync(
            1,
            "outbox.dead_requests where last_error like 'System.TimeoutException: The handler did not finish within%'"
        );
    }

    private sealed class UnreadableException() : PermanentException("")
    {
        public override string Message => throw new InvalidOperationException();
    }

    private sealed class Reporter(Action<ErrorReport> report) : IErrorReporter
    {
        public Task ReportAsync(ErrorReport errorReport, CancellationToken cancellationToken)
        {
            report(errorReport);
            return Task.CompletedTask;
        }
    }
}
