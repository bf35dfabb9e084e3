using System.Diagnostics.Metrics;
using Microsoft.EntityFrameworkCore;
using Microsoft.Extensions.DependencyInjection;

namespace Outbox.Tests.Sagas;

public abstract class SagaStepTests(StoreKind kind) : SagaTest(kind)
{
    public sealed class OnSqlite() : SagaStepTests(StoreKind.Sqlite);

    public sealed class OnPostgreSql() : SagaStepTests(StoreKind.PostgreSql)
    {
        [Fact]
        public async Task Saga_works_in_another_schema_on_a_context_that_retries()
        {
            Script.On("early", journal => journal.Remind("due", TimeSpan.Zero));
            var app = await StartAsync(
                outbox => AddJournal(outbox.UsePostgreSql(store => store.Schema = "my-events")),
                AddScript,
                context => context.UseNpgsql(Db.ConnectionString, npgsql => npgsql.EnableRetryOnFailure())
            );

            await app.RaiseAllAsync<object>([new Written("a", "early"), new Opened("a")]);

            await Db.WaitForCountAsync(3, "\"my-events\".saga_steps where not ignored");
        }

        [Fact]
        public async Task State_and_timeouts_keep_text_that_the_databases_encoding_lacks()
        {
            var latin = Own(
                await TestDatabase.CreateAsync(Kind, options: "template template0 encoding 'LATIN1' locale 'C'")
            );
            Script.On("→", journal => journal.Remind("注", TimeSpan.Zero, name: "🙂"));
            var app = await Own(new TestApp(latin, outbox => AddJournal(outbox), AddScript)).StartAsync();

            await app.RaiseAsync(new Opened("é", "→"));

            await latin.WaitForCountAsync(2, "outbox.saga_steps");
            var saga = await app.Admin.GetSagaAsync("Journal", "é");
            Assert.Equal("→ 注", string.Join(' ', System.Text.Json.Nodes.JsonNode.Parse(saga.Data)["Notes"].AsArray()));
        }
    }

    [Fact]
    public async Task Steps_keep_the_state_and_commit_it_with_their_writes_and_events()
    {
        Script.OnAsync("paid", (journal, context) =>
        {
            context.Shop().Add(new Ticket { Title = journal.SagaId });
            context.Shop().Raise(new OrderShipped(7));
            return Task.CompletedTask;
        });
        await StartJournalTesterAsync();

        (await RunAsync(new Opened("a"), new Written("a", "paid"))).AssertSucceeded();
        Assert.Equal(
            """Journal|a||open|{"Notes":["opened","paid"]}|""",
            await Db.LineAsync("select name, id, tenant, state, data, finished_at from outbox.sagas")
        );
        Assert.Equal("a", await Db.LineAsync("""select "Title" from tickets"""));
        await Tester.AssertRaisedAsync<OrderShipped>();

        await Tester.AdvanceAsync(Hour);
        await RunAsync(new Closed("a"));
        Assert.Equal(1, await Db.CountAsync("outbox.sagas where state = 'completed' and finished_at = updated_at"));
        Assert.Equal(Tester.Now - Hour, await Db.TimeAsync("select started_at from outbox.sagas"));
        Assert.Equal(["opened", "paid", "closed"], (await Tester.GetSagaStateAsync<Journal, JournalState>("a")).Notes);
    }

    [Fact]
    public async Task Saga_adds_nothing_to_the_applications_model()
    {
        await StartWorkerAsync();

        Assert.Equal(
            [typeof(Order), typeof(Ticket)],
            App.NewContext().Model.GetEntityTypes().Select(type => type.ClrType)
        );
    }

    [Fact]
    public async Task Event_after_the_end_succeeds_without_running_and_is_counted()
    {
        await StartJournalTesterAsync();
        long counted = 0;
        using var listener = new MeterListener
        {
            InstrumentPublished = (instrument, own) =>
            {
                var isOurs = instrument.Meter.Scope == App.Services.GetRequiredService<IMeterFactory>();
                if (isOurs && instrument.Name == "outbox.sagas.ignored")
                {
                    own.EnableMeasurementEvents(instrument);
                }
            },
        };
        listener.SetMeasurementEventCallback<long>((_, count, _, _) => counted += count);
        listener.Start();
        await RunAsync(new Opened("a"), new Closed("a"));

        (await RunAsync(new Written("a", "late"), new Opened("a", "again"))).AssertSucceeded();

        var saga = await Tester.GetSagaAsync<Journal>("a");
        Assert.Equal("opened closed", await NotesAsync());
        Assert.Equal((SagaState.Completed, 2, 2), (saga.Saga.State, saga.Saga.StepsRun, saga.Saga.StepsIgnored));
        Assert.Equal([false, false, true, true], saga.Steps.Select(step => step.Ignored));
        Assert.Equal(
            ["Written", "Opened"],
            await Db.LinesAsync("select event_name from outbox.saga_steps where ignored order by number")
        );
        Assert.Equal(2, counted);
    }

    [Fact]
    public async Task Step_that_throws_leaves_no_state_write_event_or_timeout_and_shows_with_its_saga()
    {
        Script.OnAsync("bad", async (journal, context) =>
        {
            journal.Remind("never", Hour);
            journal.Finish();
            context.Shop().Add(new Ticket());
            context.Shop().Raise(new OrderShipped(1));
            await context.Shop().SaveChangesAsync();
            throw new InvalidOperationException("No stock.");
        });
        await StartJournalTesterAsync(options => options.MaxErrors = 1);

        await RunAsync(new Opened("a"), new Written("a", "bad"), new Written("a", "next"), new Opened("b", "bad"));

        Assert.Equal(["a|open"], await Db.LinesAsync("select id, state from outbox.sagas"));
        Assert.Equal("opened next", await NotesAsync());
        Assert.Equal((0, 4), (await Db.CountAsync("tickets"), await Db.CountAsync("outbox.events")));
        var failed = Assert.Single((await Tester.GetSagaAsync<Journal>("a")).Unfinished);
        Assert.Equal(RequestState.Dead, failed.State);
        Assert.Contains("No stock.", failed.LastError);

        Script.Step = (_, _) => Task.CompletedTask;
        await App.Admin.ReplayAsync(new RequestFilter());
        await Tester.RunUntilIdleAsync();
        Assert.Equal("opened next bad", await NotesAsync());
        Assert.Empty((await Tester.GetSagaAsync<Journal>("a")).Unfinished);
    }

    [Fact]
    public async Task Step_whose_last_save_fails_keeps_nothing()
    {
        Script.OnAsync("twice", (journal, context) =>
        {
            journal.Remind("never", Hour);
            context.Shop().AddRange(new Order { Number = 1 }, new Order { Number = 1 });
            return Task.CompletedTask;
        });
        await StartJournalTesterAsync();

        var report = await RunAsync(new Opened("a"), new Written("a", "twice"));

        Assert.IsType<DbUpdateException>(report.Runs[1].Error);
        Assert.Equal(("opened", 2), (await NotesAsync(), await Db.CountAsync("outbox.events")));
    }

    [Fact]
    public async Task Middleware_that_retries_gets_a_clean_state_for_each_try()
    {
        var tries = 0;
        Script.On("flaky", journal =>
        {
            if (++tries == 1)
            {
                journal.Finish();
                throw new IOException();
            }
        });
        await StartJournalTesterAsync(options =>
            options.Use(
                async (_, next, _) =>
                {
                    try
                    {
                        await next();
                    }
                    catch (IOException)
                    {
                        await next();
                    }
                }
            )
        );

        await RunAsync(new Opened("a"), new Written("a", "flaky"), new Written("a", "on"));

        Assert.Equal("opened flaky on", await NotesAsync());
    }

    [Fact]
    public async Task One_id_in_two_tenants_is_two_sagas_each_with_its_timeouts()
    {
        Script.On("opened", journal => journal.Remind("due", Hour));
        await StartJournalTesterAsync();
        await App.RaiseAsync(new Opened("a"), new() { Tenant = "acme" });
        await App.RaiseAsync(new Opened("a"), new() { Tenant = "zeta" });
        await App.RaiseAsync(new Opened("a"));
        await App.RaiseAsync(new Closed("a"), new() { Tenant = "zeta" });
        await App.RaiseAsync(new Written("a", "ours"), new() { Tenant = "acme" });

        await Tester.AdvanceAsync(Hour);

        Assert.Equal("opened ours due", await NotesAsync("a", "acme"));
        Assert.Equal("opened closed", await NotesAsync("a", "zeta"));
        Assert.Equal("opened due", await NotesAsync("a"));
    }

    [Fact]
    public async Task Two_saga_classes_with_one_id_share_nothing()
    {
        await StartTesterAsync(outbox =>
        {
            AddJournal(outbox);
            outbox.Saga<OneShot>().StartedBy<Opened>(e => e.Id);
        });

        (await RunAsync(new Opened("a"), new Written("a", "on"))).AssertSucceeded();

        Assert.Equal(
            ["Journal|open", "OneShot|completed"],
            await Db.LinesAsync("select name, state from outbox.sagas order by name")
        );
    }

    [Fact]
    public async Task Open_sagas_and_their_timeouts_go_on_after_a_declared_rename()
    {
        Script.On("opened", journal => journal.Remind("due", Hour));
        await StartJournalTesterAsync(options => options.Name = "Diary");
        await RunAsync(new Opened("a"));

        await StartJournalTesterAsync(options => options.FormerNames.Add("Diary"));
        await RunAsync(new Written("a", "renamed"));
        await Tester.AdvanceAsync(2 * Hour);

        Assert.Equal("opened renamed due", await NotesAsync());
    }

    [Fact]
    public async Task Event_that_when_leaves_out_succeeds_and_starts_nothing()
    {
        await StartTesterAsync(outbox =>
            outbox.Saga<OneShot>().StartedBy<Opened>(e => e.Id, when: e => e.Id is not null)
        );

        (await RunAsync(new Opened(null), new Opened("a"))).AssertSucceeded();

        Assert.Equal(["a"], await Db.LinesAsync("select id from outbox.sagas"));
    }

    [Theory]
    [InlineData("it's; \"quoted\" <b> 100% \\ outbox.saga")]
    [InlineData("注文 🙂")]
    public async Task Id_stays_text(string id)
    {
        await StartJournalTesterAsync();

        await RunAsync(new Written(id, "early"));
        await RunAsync(new Opened(id));

        Assert.Equal("opened early", await NotesAsync(id));
    }

    [Fact]
    public async Task Longest_id_with_a_long_tenant_can_be_indexed()
    {
        static string Varied(int length) =>
            string.Concat(Enumerable.Range(0, length).Select(i => (char)(0x4E00 + (i * 7919 % 20000))));
        var (id, options) = (Varied(512), new RaiseOptions { Tenant = Varied(288) });
        await StartJournalTesterAsync();

        await App.RaiseAllAsync<object>([new Written(id, "early"), new Opened(id)], _ => options);
        await Tester.RunUntilIdleAsync();
        await App.RaiseAsync(new Opened(id), new() { Tenant = Varied(289) });
        await Tester.RunUntilIdleAsync();

        Assert.Equal("opened early", await NotesAsync(id, options.Tenant));
        Assert.Contains("more than 2400 bytes together", await DeadReasonAsync());
    }

    [Theory]
    [InlineData(null)]
    [InlineData("")]
    [InlineData(" ")]
    [InlineData("00000000-0000-0000-0000-000000000000")]
    public async Task Empty_id_makes_the_request_dead_at_once(string? id)
    {
        await StartJournalTesterAsync();

        await RunAsync(new Opened(id));

        Assert.Contains("Opened does not say which saga Journal it is for. The id is empty", await DeadReasonAsync());
        Assert.Equal(0, await Db.CountAsync("outbox.sagas"));
    }

    [Fact]
    public async Task Correlation_that_throws_makes_the_request_dead_and_names_the_event()
    {
        await StartTesterAsync(outbox => outbox.Saga<OneShot>().StartedBy<Opened>(e => e.Id.Trim()));

        await RunAsync(new Opened(null));

        Assert.Contains("The saga OneShot could not get its id from Opened", await DeadReasonAsync());
    }

    [Fact]
    public async Task Tester_lists_the_sagas_when_the_one_asked_for_has_not_started()
    {
        await StartJournalTesterAsync();
        await RunAsync(new Opened("a"));

        var error = await Assert.ThrowsAsync<OutboxAssertionException>(() =>
            Tester.GetSagaStateAsync<Journal, JournalState>("b")
        );

        Assert.Contains("Journal 'b' to have started", error.Message);
        Assert.Contains("Journal 'a'", error.Message);
        Assert.Null(await Tester.GetSagaAsync<Journal>("b"));
    }

    private sealed class OneShot : Saga<JournalState>, IEventHandler<Opened>
    {
        public Task HandleAsync(Opened @event, HandlerContext context, CancellationToken cancellationToken)
        {
            Complete();
            return Task.CompletedTask;
        }
    }
}
