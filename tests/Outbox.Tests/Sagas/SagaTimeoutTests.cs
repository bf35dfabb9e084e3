namespace Outbox.Tests.Sagas;

public abstract class SagaTimeoutTests(StoreKind kind) : SagaTest(kind)
{
    public sealed class OnSqlite() : SagaTimeoutTests(StoreKind.Sqlite);

    public sealed class OnPostgreSql() : SagaTimeoutTests(StoreKind.PostgreSql)
    {
        /// <summary>On SQLite, no other step can run while a test holds one up.</summary>
        [Theory]
        [InlineData("cancels", "opened cancels")]
        [InlineData("replaces", "opened replaces second")]
        [InlineData("completes", "opened completes")]
        public async Task Timeout_that_a_worker_already_holds_is_ignored(string note, string expected)
        {
            var (held, goOn) = (new Signal(), new Signal());
            SetUpChanges(TimeSpan.Zero);
            await StartWorkerAsync(options =>
                options.Use(
                    async (context, next, token) =>
                    {
                        if (context.Event is Reminder { Note: "first" })
                        {
                            held.Set();
                            await goOn.WaitAsync(token);
                        }

                        await next();
                    }
                )
            );
            await App.RaiseAsync(new Opened("a"));
            await held.WaitAsync();

            await App.RaiseAsync(new Written("a", note));
            await WaitForNotesAsync(expected);
            goOn.Set();

            await Db.WaitUntilIdleAsync();
            Assert.Equal(expected, await NotesAsync());
            Assert.Equal("Reminder", await Db.LineAsync("select event_name from outbox.saga_steps where ignored"));
        }
    }

    [Fact]
    public async Task Timeout_reaches_only_the_saga_that_set_it_and_no_other_handler()
    {
        Script.On("sets", journal => journal.Remind("due", Hour));
        void Subscribe(OutboxBuilder outbox)
        {
            AddJournal(outbox);
            outbox.On<Reminder>().Do("by-type");
            outbox.OnPattern(">").Do("by-pattern");
        }
        await StartTesterAsync(Subscribe);
        await RunAsync(new Opened("a", "sets"), new Opened("b"));

        Assert.Empty((await Tester.AdvanceAsync(Hour - TimeSpan.FromMilliseconds(1))).Runs);
        var report = await Tester.AdvanceAsync(TimeSpan.FromMilliseconds(1));
        await App.Admin.BackfillAsync("by-type");
        await App.Admin.BackfillAsync("by-pattern");

        Assert.Equal("Journal on Reminder, attempt 1: succeeded", $"{Assert.Single(report.Runs)}");
        Assert.Empty((await Tester.RunUntilIdleAsync()).Runs);
        Assert.Equal(("sets due", "opened"), (await NotesAsync("a"), await NotesAsync("b")));
    }

    [Fact]
    public async Task Real_worker_runs_a_timeout_without_a_poll()
    {
        Script.On("opened", journal => journal.Remind("due", TimeSpan.FromMilliseconds(50)));
        await StartWorkerAsync(outbox: outbox => outbox.Configure(options => options.PollInterval = Hour));

        await App.RaiseAsync(new Opened("a"), new() { CorrelationId = "trip" });

        await WaitForNotesAsync("opened due");
        Assert.Equal("trip", await Db.LineAsync("select correlation_id from outbox.events where name = 'Reminder'"));
    }

    [Theory]
    [InlineData("cancels", "opened cancels")]
    [InlineData("replaces", "opened replaces second")]
    [InlineData("completes", "opened completes")]
    public async Task Timeout_that_is_canceled_replaced_or_outlived_never_runs(string note, string expected)
    {
        SetUpChanges(Hour);
        await StartJournalTesterAsync();
        await RunAsync(new Opened("a"), new Written("a", note));

        await Tester.AdvanceAsync(3 * Hour);

        Assert.Equal(expected, await NotesAsync());
        Assert.Equal(1, await Db.CountAsync("outbox.requests where state = 'canceled'"));
    }

    [Fact]
    public async Task Reply_that_came_in_time_beats_its_timeout_after_a_pause()
    {
        await OpenAndPauseAsync();
        await RunAsync(new Closed("a"), new Written("c", "in time"));
        await Tester.AdvanceAsync(2 * Hour);

        await App.Admin.ResumeAsync("Journal");
        await Tester.AdvanceAsync(TimeSpan.FromSeconds(1));

        Assert.Equal(
            ("opened closed", "opened due", "opened in time due"),
            (await NotesAsync("a"), await NotesAsync("b"), await NotesAsync("c"))
        );
        await AssertNoErrorWasSpentAsync();
    }

    [Fact]
    public async Task Reply_that_came_too_late_does_not_hold_its_timeout_back()
    {
        await OpenAndPauseAsync();
        await Tester.AdvanceAsync(2 * Hour);
        await RunAsync(new Closed("a"));

        await App.Admin.ResumeAsync("Journal");
        await Tester.RunUntilIdleAsync();

        Assert.Equal("opened due closed", await NotesAsync());
    }

    [Fact]
    public async Task Replies_that_came_in_time_beat_their_timeouts_after_all_workers_were_down()
    {
        Script.On("opened", journal => journal.Remind("due", Hour));
        var ids = Enumerable.Range(0, 50).Select(id => $"{id}").ToList();
        await StartWorkerAsync();
        await App.RaiseAllAsync(ids.Select(id => new Opened(id)));
        await Db.WaitForCountAsync(ids.Count, "outbox.sagas");
        await App.StopAsync();

        // The first round of fan-out makes the timeouts ready, and does not reach the replies.
        await App.PlaceAsync(1200);
        await App.RaiseAllAsync(ids.Select(id => new Closed(id)));
        await Db.AdvanceClockAsync(2 * Hour);
        await StartWorkerAsync();

        await Db.WaitUntilIdleAsync();
        Assert.Equal(
            """{"Notes":["opened","closed"]}""",
            Assert.Single((await Db.LinesAsync("select data from outbox.sagas")).Distinct())
        );
    }

    [Fact]
    public async Task Dead_timeout_of_a_deleted_saga_does_not_reach_a_new_one_with_its_id()
    {
        var fails = true;
        Script.On("old", journal => journal.Remind("due", Hour));
        Script.On("due", _ => Assert.False(fails));
        await StartJournalTesterAsync(options => options.MaxErrors = 1);
        await RunAsync(new Opened("a", "old"));
        await Tester.AdvanceAsync(Hour);
        await RunAsync(new Closed("a"));
        await Db.ExecuteAsync("delete from outbox.saga_step; delete from outbox.saga");
        await RunAsync(new Opened("a", "new"));

        fails = false;
        Assert.Equal(1, await App.Admin.ReplayAsync(new RequestFilter()));
        (await Tester.RunUntilIdleAsync()).AssertSucceeded();

        Assert.Equal("new", await NotesAsync());
    }

    [Fact]
    public async Task Pending_timeout_holds_up_no_event_of_an_ordered_saga()
    {
        Script.On("opened", journal => journal.Remind("due", Hour));
        await StartJournalTesterAsync(options => (options.Ordered, options.MaxClusterConcurrency) = (true, 1));

        await App.RaiseAllAsync<object>([new Opened("a"), new Written("a", "next")], _ => new() { Key = "a" });
        await Tester.RunUntilIdleAsync();

        Assert.Equal("opened next", await NotesAsync());
        Assert.Equal(Tester.Now + Hour, Assert.Single((await Tester.GetSagaAsync<Journal>("a")).Timeouts).RunAt);
    }

    [Fact]
    public async Task Named_timeouts_of_one_type_are_set_and_canceled_apart()
    {
        Script.On("opened", journal =>
        {
            journal.Remind("third", 3 * Hour, "c");
            journal.Remind("second", 2 * Hour, "b");
            journal.Remind("first", Hour, "a");
        });
        Script.On("first", journal => journal.Forget("b"));
        await StartJournalTesterAsync();
        await RunAsync(new Opened("a"));

        await Tester.AdvanceAsync(4 * Hour);

        Assert.Equal("opened first third", await NotesAsync());
        Assert.Empty(App.Warnings());
    }

    [Fact]
    public async Task Setting_one_timeout_twice_in_a_step_keeps_the_last_and_warns()
    {
        Script.On("opened", journal =>
        {
            journal.Remind("first", Hour);
            journal.Remind("second", 2 * Hour);
        });
        await StartJournalTesterAsync();
        await RunAsync(new Opened("a"));

        await Tester.AdvanceAsync(3 * Hour);

        Assert.Equal("opened second", await NotesAsync());
        Assert.Contains("set the timeout Reminder twice", Assert.Single(App.Warnings()));
    }

    [Fact]
    public async Task Timeout_can_set_itself_again()
    {
        Script.Step = (journal, _) =>
        {
            journal.Remind("tick", Hour);
            return Task.CompletedTask;
        };
        await StartJournalTesterAsync();
        await RunAsync(new Opened("a"));

        (await Tester.AdvanceAsync(3 * Hour)).AssertSucceeded();

        Assert.Equal("opened tick tick tick", await NotesAsync());
    }

    [Fact]
    public async Task Past_times_mean_at_once_and_the_last_time_means_never()
    {
        Script.On("opened", journal => journal.Remind("negative", -Hour));
        Script.On("negative", journal => journal.Remind("past", DateTimeOffset.MinValue));
        Script.On("past", journal => journal.Remind("zone", Tester.Now.ToOffset(5 * Hour) + Hour));
        Script.On("zone", journal => journal.Remind("never", DateTimeOffset.MaxValue));
        await StartJournalTesterAsync();

        await RunAsync(new Opened("a"));
        Assert.Equal("opened negative past", await NotesAsync());
        (await Tester.AdvanceAsync(Hour)).AssertSucceeded();

        Assert.Equal("opened negative past zone", await NotesAsync());
        Assert.Equal(9999, Assert.Single((await Tester.GetSagaAsync<Journal>("a")).Timeouts).RunAt.Year);
    }

    [Fact]
    public async Task Timeout_that_was_set_before_its_event_was_renamed_can_be_replaced()
    {
        SetUpChanges(Hour);
        await StartJournalTesterAsync();
        await RunAsync(new Opened("a"));

        await StartTesterAsync(outbox => AddJournal(outbox.NameEvent<Reminder>("journal.reminder", "Reminder")));
        await RunAsync(new Written("a", "replaces"));
        await Tester.AdvanceAsync(3 * Hour);

        Assert.Equal("opened replaces second", await NotesAsync());
    }

    [Fact]
    public async Task Timeouts_type_that_is_raised_as_an_event_is_dead_with_the_fix()
    {
        await StartJournalTesterAsync();

        await RunAsync(new Opened("a"), new Reminder("stray"));

        Assert.Contains("Journal has no correlation for it. Add .On<Reminder>", await DeadReasonAsync());
    }

    [Fact]
    public async Task Event_can_be_both_correlated_and_a_timeout()
    {
        Script.On("opened", journal => journal.Remind("as-timeout", Hour));
        await StartTesterAsync(outbox => AddJournal(outbox).On<Reminder>(_ => "a", when: e => e.Note == "as-event"));

        await RunAsync(new Opened("a"), new Reminder("as-event"));
        await Tester.AdvanceAsync(Hour);

        Assert.Equal("opened as-event as-timeout", await NotesAsync());
    }

    [Fact]
    public async Task Starting_event_that_is_used_as_a_timeout_starts_no_saga()
    {
        Script.OnAsync("opened", (journal, context) =>
        {
            journal.SetUntyped(context.Event);
            return journal.State.Notes.Count == 1 ? Task.CompletedTask : throw new PermanentException("Not now.");
        });
        await StartJournalTesterAsync();
        await RunAsync(new Opened("a"));
        await RunAsync(new Closed("a"));
        await Db.ExecuteAsync("delete from outbox.saga_step; delete from outbox.saga");

        Assert.Equal(1, await App.Admin.ReplayAsync(new RequestFilter()));
        (await Tester.RunUntilIdleAsync()).AssertSucceeded();

        Assert.Null(await NotesAsync());
    }

    [Fact]
    public async Task Timeouts_that_keep_failing_hold_up_no_later_one()
    {
        Script.On("broken", journal => journal.Remind("fails", Hour));
        Script.On("opened", journal => journal.Remind("due", 2 * Hour));
        Script.On("fails", _ => throw new IOException());
        await StartJournalTesterAsync(options => (options.MaxErrors, options.Backoff) = (9, Backoff.Fixed(Hour / 2)));
        await RunAsync(new Opened("x", "broken"), new Opened("y", "broken"), new Opened("a"));

        await Tester.AdvanceAsync(2 * Hour);

        Assert.Equal("opened due", await NotesAsync());
    }

    [Fact]
    public async Task Timeout_that_the_saga_does_not_handle_makes_its_step_dead()
    {
        Script.On("opened", journal => journal.SetUntyped(new OrderShipped(1)));
        await StartJournalTesterAsync();

        await RunAsync(new Opened("a"));

        Assert.Contains("Implement IEventHandler<OrderShipped>", await DeadReasonAsync());
    }

    [Fact]
    public async Task Timeout_finds_its_saga_when_on_raise_gives_it_another_tenant()
    {
        Script.On("opened", journal => journal.Remind("due", Hour));
        await StartTesterAsync(outbox =>
            AddJournal(outbox.OnRaise(e => e.Tenant ??= e.Event is Reminder ? "system" : null))
        );
        await RunAsync(new Opened("a"));

        await Tester.AdvanceAsync(Hour);

        Assert.Equal("opened due", await NotesAsync());
    }

    private async Task OpenAndPauseAsync()
    {
        Script.On("opened", journal => journal.Remind("due", Hour));
        await StartJournalTesterAsync();
        await RunAsync(new Opened("a"), new Opened("b"), new Opened("c"));
        await App.Admin.PauseAsync("Journal");
    }

    private void SetUpChanges(TimeSpan delay)
    {
        Script.On("opened", journal => journal.Remind("first", delay));
        Script.On("cancels", journal => journal.Forget());
        Script.On("replaces", journal => journal.Remind("second", 2 * delay));
        Script.On("completes", journal =>
        {
            journal.Remind("after the end", delay, "other");
            journal.Finish();
        });
    }
}
