using System.Text.Json.Serialization;
using Microsoft.AspNetCore.DataProtection;
using Microsoft.Extensions.DependencyInjection;

namespace Outbox.Tests.Sagas;

public abstract class SagaStateTests(StoreKind kind) : SagaTest(kind)
{
    public sealed class OnSqlite() : SagaStateTests(StoreKind.Sqlite);

    public sealed class OnPostgreSql() : SagaStateTests(StoreKind.PostgreSql);

    [Fact]
    public async Task Open_saga_goes_on_when_its_state_gains_and_loses_properties()
    {
        await DeployAsync<Before>(state => (state.Count, state.Gone) = (1, "x"));
        await RunAsync(new Opened("a"));

        await DeployAsync<After>(state => state.Items.Add($"{state.Count} {state.Currency}"));
        (await RunAsync(new Opened("a"))).AssertSucceeded();

        Assert.Equal(["1 EUR"], (await Tester.GetSagaStateAsync<Changing<After>, After>("a")).Items);
    }

    [Fact]
    public async Task Older_version_in_a_rolling_deploy_keeps_what_the_newer_one_stored()
    {
        await DeployAsync<After>(state => state.Items.Add("tea"));
        await RunAsync(new Opened("a"));
        await DeployAsync<Before>(state => state.Count++);
        await RunAsync(new Opened("a"));

        await DeployAsync<After>(state => state.Items.Add("cake"));
        await RunAsync(new Opened("a"));

        var state = await Tester.GetSagaStateAsync<Changing<After>, After>("a");
        Assert.Equal("1 tea cake", $"{state.Count} {string.Join(' ', state.Items)}");
    }

    [Fact]
    public async Task Former_name_that_the_class_still_reads_does_not_undo_later_steps()
    {
        await DeployAsync<Before>(state => state.Count = 5);
        await RunAsync(new Opened("a"));

        await DeployAsync<Renamed>(state => state.Total++);
        await RunAsync(new Opened("a"), new Opened("a"));

        Assert.Equal(7, (await Tester.GetSagaStateAsync<Changing<Renamed>, Renamed>("a")).Total);
    }

    [Fact]
    public async Task Property_that_a_step_empties_stays_empty_when_nulls_are_left_out()
    {
        await DeployAsync<Before>(
            state => state.Gone = state.Count++ == 0 ? "x" : null,
            outbox => outbox.ConfigureJson(json => json.DefaultIgnoreCondition = JsonIgnoreCondition.WhenWritingNull)
        );

        await RunAsync(new Opened("a"), new Opened("a"));

        Assert.Equal("""{"Count":2}""", await Db.LineAsync("select data from outbox.sagas"));
    }

    [Fact]
    public async Task State_that_no_longer_reads_makes_the_request_dead_with_the_property_named_and_is_kept()
    {
        await DeployAsync<Before>(state => state.Count = 3);
        await RunAsync(new Opened("a"));
        var stored = await Db.LineAsync("select data from outbox.sagas");

        await DeployAsync<Unfitting>(_ => { });
        await RunAsync(new Opened("a"));

        var reason = await DeadReasonAsync();
        Assert.Contains("The state of the saga Changing 'a' does not fit Unfitting", reason);
        Assert.Contains("$.Count", reason);
        Assert.Equal(stored, await Db.LineAsync("select data from outbox.sagas"));

        await DeployAsync<Before>(state => state.Count++);
        await App.Admin.ReplayAsync(new RequestFilter());
        await Tester.RunUntilIdleAsync();
        Assert.Equal(4, (await Tester.GetSagaStateAsync<Changing<Before>, Before>("a")).Count);
    }

    [Fact]
    public async Task State_over_the_payload_limit_makes_the_request_dead_and_the_last_state_is_kept()
    {
        await StartTesterAsync(outbox => AddJournal(outbox.Configure(options => options.MaxPayloadBytes = 1024)));
        var note = new string('x', 600);

        await RunAsync(new Opened("a", note), new Written("a", note));

        var reason = await DeadReasonAsync();
        Assert.Contains("The state of the saga Journal 'a' cannot be stored", reason);
        Assert.Contains("over the limit of 1024 bytes", reason);
        Assert.Equal(note, await NotesAsync());
    }

    [Fact]
    public async Task State_can_be_replaced_but_not_by_null()
    {
        Script.On("resets", journal => journal.Replace(new JournalState { Notes = { "fresh" } }));
        Script.On("nulls", journal => journal.Replace(null));
        await StartJournalTesterAsync();

        await RunAsync(new Opened("a"), new Written("a", "resets"), new Written("a", "nulls"));

        Assert.Equal("fresh", await NotesAsync());
        Assert.Contains("is null, and must be a JournalState", await DeadReasonAsync());
    }

    [Fact]
    public async Task Private_state_and_dictionaries_come_back_as_they_were_left()
    {
        await DeployAsync<Encapsulated>(state => state.Turn());
        await RunAsync(new Opened("a"), new Opened("a"), new Opened("a"));
        await DeployAsync<Dictionary<string, int>>(
            state => _ = state.Remove("first") || state.TryAdd("first", 1),
            name: "Keys"
        );

        await RunAsync(new Opened("b"), new Opened("b"));

        Assert.Equal("{}", await Db.LineAsync("select data from outbox.sagas where id = 'b'"));
        Assert.Contains("3", await Db.LineAsync("select data from outbox.sagas where id = 'a'"));
    }

    [Fact]
    public async Task Codec_can_encrypt_the_state_of_a_saga_that_is_open()
    {
        await DeployAsync<Before>(state => state.Gone = "secret");
        await RunAsync(new Opened("a"));
        await DeployAsync<Before>(
            state => state.Count++,
            outbox =>
                outbox
                    .UseCodec<Payloads.EncryptingCodec>(type => type == typeof(Before))
                    .Services.AddSingleton<IDataProtectionProvider>(new EphemeralDataProtectionProvider())
        );

        await RunAsync(new Opened("a"), new Opened("a"));

        var state = await Tester.GetSagaStateAsync<Changing<Before>, Before>("a");
        Assert.Equal((2, "secret"), (state.Count, state.Gone));
        Assert.DoesNotContain("secret", await Db.LineAsync("select data from outbox.sagas"));
    }

    private Task DeployAsync<TState>(Action<TState> step, Action<OutboxBuilder> more = null, string name = "Changing")
        where TState : class, new() =>
        StartTesterAsync(outbox =>
        {
            outbox.Services.AddSingleton(step);
            outbox.Saga<Changing<TState>>(options => options.Name = name).StartedBy<Opened>(e => e.Id);
            more?.Invoke(outbox);
        });

    private sealed class Changing<TState>(Action<TState> step) : Saga<TState>, IEventHandler<Opened>
        where TState : class, new()
    {
        public Task HandleAsync(Opened @event, HandlerContext context, CancellationToken cancellationToken)
        {
            step(State);
            return Task.CompletedTask;
        }
    }

    private sealed class Before
    {
        public int Count { get; set; }

        public string Gone { get; set; }
    }

    private sealed class After
    {
        public int Count { get; set; }

        public string Currency { get; set; } = "EUR";

        public List<string> Items { get; } = [];
    }

    private sealed class Renamed
    {
        public int Total { get; set; }

        public int Count
        {
            set => Total = value;
        }
    }

    private sealed class Unfitting
    {
        public Guid Count { get; set; }
    }

    private sealed class Encapsulated
    {
        private int _turns;

        public int Turn() => ++_turns;
    }
}
