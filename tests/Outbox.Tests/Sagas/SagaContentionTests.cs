namespace Outbox.Tests.Sagas;

public abstract class SagaContentionTests(StoreKind kind) : SagaTest(kind)
{
    public sealed class OnSqlite() : SagaContentionTests(StoreKind.Sqlite);

    public sealed class OnPostgreSql() : SagaContentionTests(StoreKind.PostgreSql)
    {
        [Fact]
        public async Task Events_that_wait_for_a_slow_step_leave_the_slots_to_other_sagas()
        {
            var goOn = await HoldFirstStepAsync(outbox => outbox.Configure(options => options.Workers = 2));

            await App.RaiseAllAsync(Enumerable.Range(1, 20).Select(number => new Written("a", $"{number}")));
            await App.RaiseAsync(new Opened("b"));

            await WaitForNotesAsync("opened", "b");
            goOn.Set();
            await Db.WaitUntilIdleAsync();
            Assert.Equal(21, (await NotesAsync()).Split(' ').Length);
            await AssertNoErrorWasSpentAsync();
        }

        [Fact]
        public async Task Suspect_that_has_to_wait_keeps_its_count_of_crashes()
        {
            var goOn = await HoldFirstStepAsync();
            await App.Admin.PauseAsync("Journal");
            await App.RaiseAsync(new Written("a", "suspect"));
            await Db.WaitForCountAsync(1, "outbox.request_queue where state = 'ready'");
            await Db.ExecuteAsync(
                "update outbox.request_queue set crashes = 2, state = 'suspect' where state = 'ready'"
            );
            await App.Admin.ResumeAsync("Journal");

            await Db.WaitForCountAsync(1, "outbox.saga_request");
            Assert.Equal("2", await Db.LineAsync("select max(crashes) from outbox.request_queue"));
            goOn.Set();
            await WaitForNotesAsync("slow suspect");
        }

        [Fact]
        public async Task Cancel_waits_for_a_running_step_and_cancels_the_timeout_that_it_sets()
        {
            Script.On("slow", journal => journal.Remind("due", Hour));
            var goOn = await HoldFirstStepAsync();

            var canceled = App.Admin.CancelSagaAsync("Journal", "a");
            await Wait.UntilAsync(async () =>
                await Db.CountAsync(
                    "pg_stat_activity where datname = current_database() and wait_event = 'advisory' "
                        + "and query like '%_cancel_saga%'"
                ) > 0
            );
            goOn.Set();

            Assert.True(await canceled);
            Assert.Equal(["Journal|succeeded|0", "Journal|canceled|0"], await Db.RequestsAsync());
        }

        private async Task<Signal> HoldFirstStepAsync(Action<OutboxBuilder> outbox = null)
        {
            var (held, goOn) = (new Signal(), new Signal());
            Script.OnAsync("slow", (_, _) =>
            {
                held.Set();
                return goOn.WaitAsync();
            });
            await StartWorkerAsync(outbox: outbox);
            await App.RaiseAsync(new Opened("a", "slow"));
            await held.WaitAsync();
            return goOn;
        }
    }

    [Fact]
    public async Task Racing_starts_make_one_saga_and_all_are_applied()
    {
        await StartWorkerAsync();
        await StartWorkerAsync();

        await App.RaiseAllAsync(Enumerable.Range(0, 120).Select(number => new Opened($"{number / 3}", "start")));

        await Db.WaitUntilIdleAsync();
        Assert.Equal(
            Enumerable.Repeat("""{"Notes":["start","start","start"]}""", 40),
            await Db.LinesAsync("select data from outbox.sagas")
        );
        await AssertNoErrorWasSpentAsync();
    }

    [Fact]
    public async Task Burst_for_one_saga_takes_a_few_tries_for_each_event()
    {
        const int Events = 200;
        var tries = 0;
        await StartWorkerAsync(options =>
            options.Use(
                (_, next, _) =>
                {
                    Interlocked.Increment(ref tries);
                    return next();
                }
            )
        );

        await App.RaiseAllAsync(Enumerable.Range(0, Events).Select(number => new Opened("a", $"{number}")));

        await Db.WaitUntilIdleAsync();
        Assert.Equal(Events, (await NotesAsync()).Split(' ').Distinct().Count());

        // If all that wait tried again after each step, that would be thousands.
        Assert.InRange(tries, Events, 4 * Events);
    }

    [Fact]
    public async Task Ordered_keys_that_share_a_saga_each_keep_their_order()
    {
        await StartWorkerAsync(options => options.Ordered = true);

        await App.RaiseAllAsync(
            Enumerable.Range(10, 15).SelectMany(number => "xyz".Select(key => new Opened("a", $"{key}{number}"))),
            e => new() { Key = e.Note[..1] }
        );

        await Db.WaitUntilIdleAsync();
        var byKey = (await NotesAsync()).Split(' ').ToLookup(note => note[0]);
        Assert.Equal([15, 15, 15], byKey.Select(notes => notes.Count()));
        Assert.All(byKey, notes => Assert.Equal(notes.Order(), notes));
    }
}
