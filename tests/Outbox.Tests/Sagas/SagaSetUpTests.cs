using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.DependencyInjection;

namespace Outbox.Tests.Sagas;

public sealed class SagaSetUpTests() : SagaTest(StoreKind.Sqlite)
{
    private interface IParcelEvent
    {
        int Parcel { get; }
    }

    [Fact]
    public Task Handled_event_with_no_correlation_is_refused_unless_the_code_sets_it_as_a_timeout() =>
        AssertRefusedAsync(
            outbox => outbox.Saga<Forgetful>().StartedBy<Opened>(e => e.Id),
            "The saga Forgetful handles Written, which has no correlation and is no timeout that it sets."
        );

    [Fact]
    public async Task Timeout_that_an_earlier_version_set_can_be_declared()
    {
        await StartTesterAsync(outbox => outbox.Saga<Forgetful>().StartedBy<Opened>(e => e.Id).OnTimeout<Written>());

        (await RunAsync(new Opened("a"))).AssertSucceeded();
    }

    [Fact]
    public Task Saga_that_nothing_starts_is_refused() =>
        AssertRefusedAsync(
            outbox => outbox.Saga<Forgetful>().On<Opened>(e => e.Id).On<Written>(e => e.Id),
            "Nothing starts the saga Forgetful."
        );

    [Fact]
    public Task Correlation_for_an_event_that_is_not_handled_is_refused() =>
        AssertRefusedAsync(
            outbox => AddJournal(outbox).On<OrderShipped>(e => e.Number),
            "The saga Journal would never get OrderShipped. Implement IEventHandler<OrderShipped>"
        );

    [Fact]
    public Task Timeout_that_is_not_handled_is_refused() =>
        AssertRefusedAsync(
            outbox => outbox.Saga<Deaf>().StartedBy<Opened>(e => e.Id),
            "The saga Deaf would never get Reminder."
        );

    [Fact]
    public Task Two_correlations_for_one_event_are_refused() =>
        AssertRefusedAsync(outbox => AddJournal(outbox).On<Opened>(e => e.Id), "two correlations for Opened");

    [Fact]
    public Task Saga_cannot_be_made_to_run_without_a_transaction() =>
        AssertRefusedAsync(
            outbox => AddJournal(outbox, options => options.Transactional = false),
            "A saga is always transactional."
        );

    [Fact]
    public Task Singleton_saga_is_refused() =>
        AssertRefusedAsync(
            outbox =>
            {
                AddJournal(outbox);
                outbox.Services.AddSingleton<Journal>();
            },
            "is registered as a singleton"
        );

    [Fact]
    public Task Saga_as_an_ordinary_handler_is_refused() =>
        AssertRefusedAsync(outbox => outbox.On<Opened>().Handle<Journal>(), "Register it with outbox.Saga<Journal>().");

    [Fact]
    public Task Negative_wait_is_refused() =>
        AssertRefusedAsync(outbox => AddJournal(outbox, options => options.SagaStartWait = -Hour), "SagaStartWait is");

    [Fact]
    public async Task Wait_comes_from_configuration()
    {
        var app = await StartAsync(
            outbox => AddJournal(outbox),
            host => host.Configuration.AddInMemoryCollection([new("Outbox:Handlers:Journal:SagaStartWait", "10ms")])
        );

        await app.RaiseAsync(new Written("a", "early"));

        await Db.WaitForCountAsync(1, "outbox.dead_requests");
    }

    [Fact]
    public async Task Scan_leaves_sagas_to_their_registration_and_warns_of_those_that_have_none()
    {
        await StartTesterAsync(outbox =>
            AddJournal(
                outbox.HandlersFrom(typeof(Journal).Assembly, type => type == typeof(Journal) || type == typeof(Deaf))
            )
        );

        var report = await RunAsync(new Opened("a"));

        Assert.Equal("Journal", Assert.Single(report.Runs).HandlerName);
        Assert.Contains("The scan left out Deaf, because it is a saga", Assert.Single(App.Warnings()));
    }

    [Fact]
    public async Task Interface_correlates_each_event_that_implements_it()
    {
        await StartTesterAsync(outbox =>
            outbox.Saga<Parcel>().On<IParcelEvent>(e => e.Parcel).StartedBy<Packed>(e => new ParcelId(e.Parcel))
        );

        await RunAsync(new Delivered(7), new Packed(7));

        Assert.Equal(["Packed", "Delivered"], (await Tester.GetSagaStateAsync<Parcel, JournalState>(7)).Notes);
    }

    [Fact]
    public async Task Step_can_be_called_without_an_outbox()
    {
        var journal = new Journal(Script);

        await journal.HandleAsync(new Closed("a"), OutboxTester.CreateContext(new Closed("a")), CancellationToken.None);

        Assert.Equal((true, "closed"), (journal.IsCompleted, journal.State.Notes.Single()));
    }

    private async Task AssertRefusedAsync(Action<OutboxBuilder> outbox, string expected)
    {
        var error = await Assert.ThrowsAsync<OutboxException>(() => Build(outbox, AddScript).StartHostAsync());

        Assert.Contains(expected, Assert.Single(error.Message.Split(Environment.NewLine).Skip(1)));
    }

    private sealed record Packed(int Parcel) : IParcelEvent;

    private sealed record Delivered(int Parcel) : IParcelEvent;

    private readonly record struct ParcelId(int Value);

    private sealed class Parcel : Saga<JournalState>, IEventHandler<IParcelEvent>
    {
        public Task HandleAsync(IParcelEvent @event, HandlerContext context, CancellationToken cancellationToken)
        {
            State.Notes.Add(context.EventName);
            return Task.CompletedTask;
        }
    }

    private abstract class Reminding : Saga<JournalState>
    {
        protected async Task RemindAsync()
        {
            await Task.Yield();
            Array.ForEach(["soon"], note => Timeout(new Reminder(note), Hour));
        }
    }

    private sealed class Deaf : Reminding, IEventHandler<Opened>
    {
        public Task HandleAsync(Opened @event, HandlerContext context, CancellationToken cancellationToken) =>
            RemindAsync();
    }

    private sealed class Forgetful : Reminding, IEventHandler<Opened>, IEventHandler<Written>, IEventHandler<Reminder>
    {
        public Task HandleAsync(Opened @event, HandlerContext context, CancellationToken cancellationToken) =>
            RemindAsync();

        public Task HandleAsync(Written @event, HandlerContext context, CancellationToken cancellationToken) =>
            Task.CompletedTask;

        public Task HandleAsync(Reminder @event, HandlerContext context, CancellationToken cancellationToken) =>
            Task.CompletedTask;
    }
}
