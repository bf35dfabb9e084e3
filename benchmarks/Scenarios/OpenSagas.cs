using Outbox.Benchmarks.Contenders;
using Outbox.Benchmarks.Running;
using Outbox.Benchmarks.Workload;

namespace Outbox.Benchmarks.Scenarios;

internal sealed class OpenSagas : Scenario
{
    private const int Open = 1_000_000;
    private const int Step = 20_000;

    private static readonly Measure Rate = new("rate", "sagas/s");

    public override string Key => "open-sagas";

    public override string Load => Sagas.SharedLoad;

    public override Target[] Targets =>
        [new("Sagas beside 1 million open ones, to none", f => f[Rate] / f[Sagas.Rate], Bound.AtLeast, 0.9)];

    public override string Describe(RunOptions options) =>
        $"The sagas, in a database that holds {options.Scaled(Open):N0} open ones, each with a timeout in a day.";

    public override async Task RunAsync(Trial trial)
    {
        var open = trial.Options.Scaled(Open);
        var basis = await trial.TemplateAsync(Key, await trial.EmptyAsync(), async database =>
        {
            await trial.WithNodeAsync(new(database.ConnectionString) { Handlers = HandlerKind.Saga }, _ =>
                Task.CompletedTask
            );
            for (var first = 1; first <= open; first += Step)
            {
                await database.ExecuteAsync(OpenSql(first, Math.Min(first + Step - 1, open)));
            }

            await database.ExecuteAsync("vacuum analyze");
            await database.RequireRowsAsync("outbox.sagas where state = 'open'", open);
            await database.RequireRowsAsync("outbox.requests where state = 'pending'", open);
        });
        var count = trial.Options.Scaled(Sagas.Count);
        trial.Record(Rate, await trial.WarmLiveAsync(count, HandlerKind.Saga, basis: basis));
    }

    /// <summary>Calls the routines that a first step calls. Their requests' ids are below every real one.</summary>
    private static string OpenSql(int first, int last) =>
        $"""
            select count(outbox._save_step(
                    n - {Open + 1}, h.id, saga, '', json_build_object('Order', {OrderPlaced.Sql("-n")}, 'Steps', 1),
                    true, false, null, gen_random_uuid(), '{nameof(CheckoutStarted)}')::text
                || outbox._set_timeout(
                    h.id, saga, '', 'overdue', null, '1 day', gen_random_uuid(), '{nameof(CheckoutOverdue)}',
                    json_build_object(), null, 'outbox-saga:' || h.name, null, null)::text)
            from (select n, gen_random_uuid()::text as saga from generate_series({first}, {last}) n) sagas,
                outbox.handler h
            where h.name = '{OutboxCheckout.Name}'
            """;
}
