using Outbox.RollingDeploy;

if (args is not [var version, var tree])
{
    Console.Error.WriteLine("Run scripts/check-rolling-deploy. It passes a release's version and its built tree.");
    return 2;
}

var release = new Release(version, tree);
await using var server = await LocalPostgres.CreateAsync("fsync=off", StatementStatistics.ServerSetting);

// Side by side, since much of each is spent waiting for leases to end.
var reports = await Task.WhenAll(Enum.GetValues<StoreKind>().Select(CheckAsync));
var failures = reports.OfType<string>().ToList();
failures.ForEach(Console.Error.WriteLine);
return failures.Count == 0 ? 0 : 1;

// Returns the report of a failure, or null.
async Task<string> CheckAsync(StoreKind store)
{
    await using var database = await TestDatabase.CreateAsync(store, server.ConnectionString);
    await using var fleet = new Fleet(database, release);
    var deploy = new Deploy(database, fleet, release);
    try
    {
        await deploy.RunAsync();
        return null;
    }
    catch (Exception error)
    {
        var cause = error is CheckFailedException or TimeoutException ? error.Message : error.ToString();
        return $"""

            FAILED: the rolling deploy from {version} on {store}
            Step: {deploy.Step}
            {cause}
            """;
    }
}
