using System.Text.Json.Nodes;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;

namespace Outbox.Tests.Sagas;

/// <summary>A test of the <see cref="Journal"/> saga, with real workers or with a tester.</summary>
public abstract class SagaTest(StoreKind kind) : StoreTest(kind)
{
    protected static readonly TimeSpan Hour = TimeSpan.FromHours(1);

    protected Script Script { get; } = new();

    protected TestApp App { get; private set; }

    protected OutboxTester Tester { get; private set; }

    protected static SagaBuilder AddJournal(OutboxBuilder outbox, Action<HandlerOptions> options = null) =>
        outbox.Saga<Journal>(options).StartedBy<Opened>(e => e.Id).On<Written>(e => e.Id).On<Closed>(e => e.Id);

    protected void AddScript(HostApplicationBuilder host) => host.Services.AddSingleton(Script);

    protected async Task<TestApp> StartWorkerAsync(
        Action<HandlerOptions> options = null,
        Action<OutboxBuilder> outbox = null
    ) =>
        App = await StartAsync(
            own =>
            {
                AddJournal(own, options);
                outbox?.Invoke(own);
            },
            AddScript
        );

    protected Task StartJournalTesterAsync(Action<HandlerOptions> options = null) =>
        StartTesterAsync(outbox => AddJournal(outbox, options));

    /// <summary>Calling it again is a deploy of another version.</summary>
    protected async Task StartTesterAsync(Action<OutboxBuilder> outbox)
    {
        App = Build(outbox, host => host.Services.AddOutboxTesting().AddSingleton(Script));
        Tester = Own(await OutboxTester.StartAsync<ShopDb>(App.Services));
        await App.StartAsync();
    }

    /// <summary>Raises the events in one save, and has the tester run what is due.</summary>
    protected async Task<RunReport> RunAsync(params object[] events)
    {
        await App.RaiseAllAsync(events);
        return await Tester.RunUntilIdleAsync();
    }

    /// <summary>The saga's notes, joined by spaces, or null if it has not started.</summary>
    protected async Task<string> NotesAsync(string id = "a", string tenant = null) =>
        await App.Admin.GetSagaAsync(nameof(Journal), id, tenant) is { } saga
            ? string.Join(' ', JsonNode.Parse(saga.Data)["Notes"].AsArray())
            : null;

    protected Task WaitForNotesAsync(string expected, string id = "a") =>
        Wait.UntilAsync(
            async () => await NotesAsync(id) == expected,
            async () => $"the notes '{expected}', but they are '{await NotesAsync(id)}'"
        );

    protected Task<string> DeadReasonAsync() => Db.LineAsync("select reason from outbox.dead_requests");

    protected async Task AssertNoErrorWasSpentAsync()
    {
        Assert.Empty(await Db.LinesAsync("select error from outbox.attempts"));
        Assert.Equal(0, await Db.CountAsync("outbox.requests where errors > 0"));
    }
}
