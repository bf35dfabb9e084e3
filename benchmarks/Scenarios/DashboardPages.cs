using System.Diagnostics;
using Microsoft.AspNetCore.Builder;
using Microsoft.EntityFrameworkCore;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Logging;
using Outbox.Benchmarks.Running;
using Outbox.Benchmarks.Workload;

namespace Outbox.Benchmarks.Scenarios;

internal sealed class DashboardPages : Scenario
{
    private const int Failing = 5_000;

    private static readonly (Measure Time, string Path)[] Pages =
    [
        (new("overview", "ms"), ""),
        (new("dead requests", "ms"), "dead"),
        (new("requests", "ms"), "requests"),
        (new("search by error text", "ms"), "requests?error=broken&handler=handler-0"),
        (new("search that finds nothing", "ms"), "requests?correlationId=none"),
        (new("event", "ms"), "events/{0}"),
        (new("workers", "ms"), "workers"),
        (new("schedules", "ms"), "schedules"),
    ];

    public override string Key => "dashboard";

    public override Target[] Targets =>
        [new("Slowest dashboard page", f => Pages.Max(page => f[page.Time]), Bound.Under, 300, "ms")];

    public override string Describe(RunOptions options) =>
        "The second load of each dashboard page, on the database of `finished-rows` plus "
        + $"{options.Scaled(Failing):N0} dead and {2 * options.Scaled(Failing):N0} pending requests.";

    public override async Task RunAsync(Trial trial)
    {
        var database = await trial.CopyAsync(await FinishedRows.HistoryAsync(trial));
        var builder = WebApplication.CreateSlimBuilder(new WebApplicationOptions { EnvironmentName = "Development" });
        builder.Logging.ClearProviders();
        builder.Services.AddDbContext<ShopDb>(o =>
            o.UseNpgsql($"{database.ConnectionString};Application Name=dashboard")
        );
        builder.Services.AddOutbox<ShopDb>(outbox =>
            outbox
                .UsePostgreSql()
                .On<OrderPlaced>()
                .Handle("handler-0", (_, _, _) => throw new PermanentException("broken"))
        );
        await using var app = builder.Build();
        app.Urls.Add("http://127.0.0.1:0");
        app.MapOutboxDashboard();
        await app.StartAsync();

        var failing = trial.Options.Scaled(Failing);
        await database.ExecuteAsync(trial.Contender.BacklogSql(failing)!);
        await trial.WaitWhileAsync(
            database,
            $"select count(*) < {failing} from outbox.dead_requests",
            TimeSpan.FromMinutes(1)
        );
        await database.ExecuteAsync("analyze");
        var eventId = await database.ScalarAsync<Guid>("select event_id from outbox.dead_requests limit 1");

        using var browser = new HttpClient { BaseAddress = new Uri($"{app.Urls.Single()}/outbox/") };
        foreach (var (time, path) in Pages)
        {
            var address = path.Replace("{0}", $"{eventId}", StringComparison.Ordinal);
            await browser.GetStringAsync(address);
            var startedAt = Stopwatch.GetTimestamp();
            await browser.GetStringAsync(address);
            trial.Record(time, Stopwatch.GetElapsedTime(startedAt).TotalMilliseconds);
        }

        await app.StopAsync();
    }
}
