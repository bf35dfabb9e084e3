namespace Outbox.Tests.Sagas;

public abstract class SagaAdminTests(StoreKind kind) : SagaTest(kind)
{
    public sealed class OnSqlite() : SagaAdminTests(StoreKind.Sqlite);

    public sealed class OnPostgreSql() : SagaAdminTests(StoreKind.PostgreSql);

    [Fact]
    public async Task Search_pages_through_all_states_and_finds_those_open_for_too_long()
    {
        await StartJournalTesterAsync();
        await RunAsync(new Opened("old"), new Opened("done"), new Closed("done"), new Opened("stuck"));
        await Tester.AdvanceAsync(Hour);
        await App.RaiseAsync(new Opened("old"), new() { Tenant = "acme" });
        await RunAsync(new Opened("young"));

        Assert.Equal("young old stuck done old", await FindAsync(new()));
        Assert.Equal("old stuck", await FindAsync(new() { State = SagaState.Open, OlderThan = Hour }));
        Assert.Equal("done", await FindAsync(new() { State = SagaState.Completed, Name = "Journal" }));
        Assert.Equal("old old", await FindAsync(new() { Id = "old" }));
        Assert.Equal("old", await FindAsync(new() { Tenant = "acme" }));
    }

    [Fact]
    public async Task Bad_input_is_refused_with_its_cause()
    {
        await StartJournalTesterAsync();

        async Task<string> RefusalAsync(Func<Task> call) => (await Assert.ThrowsAsync<ArgumentException>(call)).Message;

        Assert.Contains("Did you mean 'Journal'?", await RefusalAsync(() => App.Admin.GetSagaAsync("Jornal", "a")));
        Assert.Contains("id is empty", await RefusalAsync(() => App.Admin.CancelSagaAsync("Journal", "")));
        Assert.Contains("NUL", await RefusalAsync(() => App.Admin.SearchSagasAsync(new() { Id = "\0" })));
        Assert.Contains("OlderThan", await RefusalAsync(() => App.Admin.SearchSagasAsync(new() { OlderThan = -Hour })));
    }

    [Fact]
    public async Task Canceled_saga_keeps_its_state_loses_its_timeouts_and_ignores_its_events()
    {
        Script.On("opened", journal => journal.Remind("due", Hour));
        await StartJournalTesterAsync();
        await RunAsync(new Opened("a"), new Opened("b"));

        Assert.False(await App.Admin.CancelSagaAsync("Journal", "a", "acme"));
        Assert.True(await App.Admin.As("ops").CancelSagaAsync("Journal", "a"));
        Assert.False(await App.Admin.CancelSagaAsync("Journal", "a"));
        await RunAsync(new Written("a", "late"));
        await Tester.AdvanceAsync(Hour);

        Assert.Equal(("opened", "opened due"), (await NotesAsync("a"), await NotesAsync("b")));
        Assert.Equal(
            "a",
            await Db.LineAsync("select id from outbox.sagas where state = 'canceled' and finished_at is not null")
        );
        Assert.Equal(
            "ops|cancel saga|Journal a",
            await Db.LineAsync("select actor, action, target from outbox.changes")
        );
    }

    [Fact]
    public async Task Retention_deletes_finished_sagas_and_never_an_open_one_or_its_timeout()
    {
        Script.On("sets", journal => journal.Remind("due", Hour));
        await StartWorkerAsync(outbox: outbox => outbox.Configure(options => options.Retention = TimeSpan.Zero));
        await App.RaiseAllAsync<object>([new Opened("open", "sets"), new Opened("a"), new Written("never", "waits")]);
        await WaitForNotesAsync("opened");
        await Db.WaitForCountAsync(2, "outbox.saga_request");

        await App.RaiseAsync(new Closed("a"));
        await Wait.UntilAsync(async () =>
        {
            await App.Admin.CancelAsync(new RequestFilter { EventName = "Written" });
            return await Db.CountAsync("outbox.events") == 1;
        });

        await Db.WaitForCountAsync(1, "outbox.sagas");
        await Db.WaitForCountAsync(1, "outbox.saga_request");
        var open = await App.Admin.GetSagaAsync("Journal", "open");
        Assert.Equal(("Opened", "Reminder"), (open.Steps.Single().EventName, open.Timeouts.Single().EventName));
        Assert.Equal(1, await Db.CountAsync("outbox.saga_steps"));

        await App.RaiseAsync(new Opened("a", "again"));
        await WaitForNotesAsync("again");
    }

    [Fact]
    public async Task History_keeps_the_latest_thousand_steps()
    {
        await StartJournalTesterAsync();
        await RunAsync(new Opened("a"), new Written("a", "2"));
        await Db.ExecuteAsync("update outbox.saga set steps = 1000");

        await RunAsync(new Written("a", "1001"));

        Assert.Equal([2, 1001], (await Tester.GetSagaAsync<Journal>("a")).Steps.Select(step => step.Number));
    }

    private async Task<string> FindAsync(SagaFilter filter)
    {
        var (ids, after) = (new List<string>(), default(long?));
        do
        {
            var page = await App.Admin.SearchSagasAsync(filter, limit: 2, after);
            ids.AddRange(page.Sagas.Select(saga => saga.Id));
            after = page.Next;
        } while (after is not null);
        return string.Join(' ', ids);
    }
}
