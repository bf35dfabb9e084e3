namespace Outbox.RollingDeploy;

/// <summary>The workers on one database. Every wait ends at once if any of them has a fault.</summary>
internal sealed class Fleet(TestDatabase database, Release release) : IAsyncDisposable
{
    private readonly List<WorkerProcess> _workers = [];

    public static string CurrentWorkerPath => typeof(Command).Assembly.Location;

    public Task<WorkerProcess> StartReleasedAsync() => StartAsync($"release-{release.Version}", release.WorkerPath);

    public Task<WorkerProcess> StartCurrentAsync() => StartAsync("this-build", CurrentWorkerPath);

    /// <summary>Returns when the worker has done it.</summary>
    public Task TellAsync(WorkerProcess worker, Command command)
    {
        var earlierAnswers = worker.CountMessages($"{command}");
        worker.Send(command);
        return WaitUntilAsync(
            () => Task.FromResult(worker.CountMessages($"{command}") > earlierAnswers),
            $"{worker.Name} to carry out {command}"
        );
    }

    public Task WaitUntilAsync(Func<Task<bool>> condition, string what) =>
        WaitUntilNoneAsync(async () => await condition() ? [] : [what]);

    /// <param name="findMissing">Lists what has yet to happen.</param>
    public Task WaitUntilNoneAsync(Func<Task<List<string>>> findMissing) =>
        Wait.UntilAsync(
            async () =>
            {
                await ThrowOnFaultAsync();
                return (await findMissing()).Count == 0;
            },
            async () => string.Join(",\n    ", (await findMissing()).Take(20))
        );

    public async Task ThrowOnFaultAsync()
    {
        var faults = new List<string>();
        foreach (var worker in _workers)
        {
            faults.AddRange(await worker.FindFaultsAsync());
        }

        if (faults.Count > 0)
        {
            throw new CheckFailedException(string.Join('\n', faults));
        }
    }

    public async ValueTask DisposeAsync()
    {
        foreach (var worker in _workers)
        {
            await worker.DisposeAsync();
        }
    }

    private async Task<WorkerProcess> StartAsync(string version, string program)
    {
        var worker = new WorkerProcess($"{version}#{_workers.Count + 1}", program, database);
        _workers.Add(worker);
        await TellAsync(worker, Command.SteadyLoad);
        return worker;
    }
}
