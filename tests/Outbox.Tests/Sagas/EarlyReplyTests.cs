namespace Outbox.Tests.Sagas;

public abstract class EarlyReplyTests(StoreKind kind) : SagaTest(kind)
{
    public sealed class OnSqlite() : EarlyReplyTests(StoreKind.Sqlite);

    public sealed class OnPostgreSql() : EarlyReplyTests(StoreKind.PostgreSql);

    [Fact]
    public async Task Replies_wait_for_the_start_and_then_run_at_once_in_the_order_raised()
    {
        // No poll comes, so only a wake-up can run them.
        await StartWorkerAsync(outbox: outbox => outbox.Configure(options => options.PollInterval = Hour));
        await App.RaiseAllAsync(Enumerable.Range(1, 8).Select(number => new Written("a", $"{number}")));
        await Db.WaitForCountAsync(8, "outbox.requests where state = 'pending' and progress_message like '%to start.'");

        await App.RaiseAsync(new Opened("a"));

        await WaitForNotesAsync("opened 1 2 3 4 5 6 7 8");
        await AssertNoErrorWasSpentAsync();
        Assert.Empty(App.Warnings());
    }

    [Fact]
    public async Task Reply_that_races_its_start_is_never_left_waiting()
    {
        await StartWorkerAsync();
        await StartWorkerAsync();

        await App.RaiseAllAsync(
            Enumerable
                .Range(0, 100)
                .SelectMany(id => new object[] { new Written($"{id}", "reply"), new Opened($"{id}") })
        );

        await Db.WaitUntilIdleAsync();
        Assert.Equal(200, await Db.CountAsync("outbox.saga_steps where not ignored"));
        await AssertNoErrorWasSpentAsync();
    }

    [Fact]
    public async Task Waiting_reply_holds_no_ordering_key_and_later_events_do_not_pass_it()
    {
        await StartWorkerAsync(options => options.Ordered = true);

        await App.RaiseAllAsync<object>(
            [new Written("a", "1"), new Written("a", "2"), new Opened("a"), new Written("a", "3"), new Closed("a")],
            _ => new() { Key = "a" }
        );

        await WaitForNotesAsync("opened 1 2 3 closed");
        await AssertNoErrorWasSpentAsync();
    }

    [Fact]
    public async Task Replies_under_a_rate_for_each_key_all_run()
    {
        await StartJournalTesterAsync(options => options.KeyRateLimit = new RateLimit { Rate = 1 });
        await App.RaiseAllAsync<object>(
            [new Written("a", "1"), new Written("a", "2"), new Written("a", "3"), new Opened("a")],
            _ => new() { Key = "a" }
        );

        await Tester.AdvanceAsync(TimeSpan.FromSeconds(10));

        Assert.Equal("opened 1 2 3", await NotesAsync());
    }

    [Fact]
    public async Task Reply_is_dead_after_an_hour_with_the_saga_named_and_can_be_replayed()
    {
        await StartJournalTesterAsync();
        await App.RaiseAsync(new Written("a", "early"), new() { Tenant = "acme" });

        Assert.Empty((await Tester.AdvanceAsync(Hour - TimeSpan.FromSeconds(1))).Runs);
        Assert.Equal(["Journal|pending|0"], await Db.RequestsAsync());
        await Tester.AdvanceAsync(TimeSpan.FromSeconds(1));
        Assert.Contains("the saga Journal 'a' of the tenant 'acme' to start", await DeadReasonAsync());

        await App.RaiseAsync(new Opened("a"), new() { Tenant = "acme" });
        await Tester.RunUntilIdleAsync();
        Assert.Equal(
            RequestState.Dead,
            Assert.Single((await Tester.GetSagaAsync<Journal>("a", "acme")).Unfinished).State
        );

        await App.Admin.ReplayAsync(new RequestFilter());
        (await Tester.RunUntilIdleAsync()).AssertSucceeded();
        Assert.Equal("opened early", await NotesAsync("a", "acme"));
    }

    [Fact]
    public async Task Reply_that_is_replayed_before_the_start_waits_anew()
    {
        await StartJournalTesterAsync(options => options.SagaStartWait = TimeSpan.FromMinutes(1));
        await RunAsync(new Written("a", "early"));
        await Tester.AdvanceAsync(TimeSpan.FromMinutes(1));

        Assert.Equal(1, await App.Admin.ReplayAsync(new RequestFilter()));
        await Tester.AdvanceAsync(TimeSpan.FromSeconds(59));
        Assert.Equal(["Journal|pending|0"], await Db.RequestsAsync());
        await Tester.AdvanceAsync(TimeSpan.FromSeconds(1));
        Assert.Equal(["Journal|dead|1"], await Db.RequestsAsync());
    }

    [Fact]
    public async Task Running_a_waiting_reply_now_does_not_change_how_long_it_waits()
    {
        await StartJournalTesterAsync();
        await RunAsync(new Written("a", "early"));
        await Tester.AdvanceAsync(Hour / 2);

        Assert.Equal(1, await App.Admin.RunNowAsync(new RequestFilter()));
        await Tester.RunUntilIdleAsync();
        Assert.Equal(["Journal|pending|0"], await Db.RequestsAsync());
        await Tester.AdvanceAsync(Hour / 2);
        Assert.Equal(["Journal|dead|1"], await Db.RequestsAsync());
    }

    [Fact]
    public async Task Reply_that_is_dead_after_the_shortest_wait_does_not_block_its_start()
    {
        var shortest = TimeSpan.FromMilliseconds(1);
        await StartJournalTesterAsync(options => (options.SagaStartWait, options.Ordered) = (shortest, true));
        await App.RaiseAsync(new Written("a", "early"), new() { Key = "a" });
        await Tester.AdvanceAsync(shortest);

        await App.RaiseAsync(new Opened("a"), new() { Key = "a" });
        await Tester.RunUntilIdleAsync();

        Assert.Equal(["Journal|dead|1", "Journal|succeeded|0"], await Db.RequestsAsync());
    }

    [Fact]
    public async Task Ordered_reply_that_fails_after_its_wait_keeps_later_events_behind_it()
    {
        var failures = 2;
        Script.On("1", _ => Assert.True(failures-- <= 0));
        await StartJournalTesterAsync(options => options.Ordered = true);
        await App.RaiseAllAsync<object>(
            [new Written("a", "1"), new Written("a", "2"), new Opened("a"), new Written("a", "3")],
            _ => new() { Key = "a" }
        );

        await Tester.AdvanceAsync(TimeSpan.FromMinutes(5));

        Assert.Equal("opened 1 2 3", await NotesAsync());
    }

    [Fact]
    public async Task Urgent_event_that_waits_for_its_turn_leaves_some_of_the_rate_to_the_reply_before_it()
    {
        await StartJournalTesterAsync(options => (options.Ordered, options.RateLimit) = (true, new() { Rate = 1 }));
        await App.RaiseAllAsync<object>([new Written("a", "1"), new Opened("a"), new Written("a", "urgent")], e =>
            new() { Key = "a", Priority = e is Written { Note: "urgent" } ? 1 : null }
        );

        await Tester.AdvanceAsync(TimeSpan.FromSeconds(30));

        Assert.Equal("opened 1 urgent", await NotesAsync());
    }

    [Fact]
    public async Task Wait_that_middleware_wraps_in_its_own_exception_is_still_no_failure()
    {
        await StartJournalTesterAsync(options =>
        {
            options.CircuitBreaker = new() { Failures = 1 };
            options.Use(
                async (_, next, _) =>
                {
                    if (await Record.ExceptionAsync(next) is { } error)
                    {
                        throw new InvalidOperationException("Wrapped.", error);
                    }
                }
            );
        });

        (await RunAsync(new Written("a", "early"), new Opened("a"))).AssertSucceeded();

        Assert.Equal("opened early", await NotesAsync());
        Assert.Empty(App.Warnings());
    }

    [Fact]
    public async Task Canceled_reply_stays_canceled_when_its_saga_starts()
    {
        await StartJournalTesterAsync();
        await RunAsync(new Written("a", "early"));
        await App.Admin.CancelAsync(new RequestFilter { HandlerName = "Journal" });

        await RunAsync(new Opened("a"));

        Assert.Equal("opened", await NotesAsync());
    }

    [Theory]
    [InlineData(1)]
    [InlineData(5)]
    public async Task Reply_that_fails_after_its_wait_holds_up_no_other(int maxErrors)
    {
        Script.On("bad", _ => throw new IOException());
        await StartJournalTesterAsync(options => options.MaxErrors = maxErrors);

        await RunAsync(new Written("a", "bad"), new Written("a", "good"), new Opened("a"), new Written("a", "later"));

        Assert.Equal("opened good later", await NotesAsync());
    }

    [Fact]
    public async Task Middleware_takes_a_wait_for_a_cancellation_and_what_it_added_is_not_saved()
    {
        List<string> seen = [];
        await StartJournalTesterAsync(options =>
            options.Use(
                async (context, next, _) =>
                {
                    context.Shop().Add(new Ticket { Title = context.EventName });
                    var error = await Record.ExceptionAsync(next);
                    seen.Add(error is OperationCanceledException ? "waits" : $"ran{error}");
                }
            )
        );

        await RunAsync(new Written("a", "early"));
        await RunAsync(new Opened("a"));

        Assert.Equal(["waits", "ran", "ran"], seen);
        Assert.Equal("opened early", await NotesAsync());
        Assert.Equal(2, await Db.CountAsync("tickets"));
    }
}
