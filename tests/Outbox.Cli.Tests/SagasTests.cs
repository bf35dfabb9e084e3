namespace Outbox.Cli.Tests;

public abstract class SagasTests(StoreKind kind) : CliTest(kind)
{
    public sealed class OnPostgreSql() : SagasTests(StoreKind.PostgreSql);

    public sealed class OnSqlite() : SagasTests(StoreKind.Sqlite);

    [Fact]
    public async Task Sagas_are_listed_by_state_age_and_page()
    {
        await StartSagasAsync();

        var all = (await Cli.OkAsync("sagas", "list")).Words;

        Assert.Matches(@"\nDelivery done - completed \S+ ago \S+ ago 2, and 1 ignored\n", all);
        Assert.Contains(@"Delivery x\u001B[2J acme open", all);
        Assert.Contains("No saga matches.", (await Cli.OkAsync("sagas", "list", "--older-than", "1h")).Output);
        var first = await Cli.JsonAsync("sagas", "list", "--state", "open", "--older-than", "0s", "--limit", "1");
        var second = await Cli.JsonAsync(
            "sagas",
            "list",
            "--older-than",
            "0s",
            "--after",
            $"{first.GetProperty("next")}"
        );
        Assert.Equal("stuck", first.GetProperty("sagas")[0].GetProperty("id").GetString());
        Assert.Equal("completed", second.GetProperty("sagas")[0].GetProperty("state").GetString());
        (await Cli.RunAsync("sagas", "list", "--state", "dead")).Expect(ExitCode.BadInput, "Give open, completed or");
        (await Cli.RunAsync("sagas", "list", "--name", "Delivry")).Expect(
            ExitCode.BadInput,
            "Did you mean 'Delivery'?"
        );
    }

    [Fact]
    public async Task Saga_is_shown_with_its_data_steps_timeouts_and_failures()
    {
        await StartSagasAsync();

        var stuck = (await Cli.OkAsync("sagas", "show", "Delivery", "stuck")).Words;

        Assert.Contains("""{"Parcel":"stuck","Scans":0}""", stuck);
        Assert.Contains("ParcelPacked ran", stuck);
        Assert.Contains("DeliveryOverdue pending", stuck);
        Assert.Matches(@"ParcelScanned dead \S+ \S+\s+PermanentException: Label torn", stuck);
        Assert.Contains("ParcelScanned ignored", (await Cli.OkAsync("sagas", "show", "Delivery", "done")).Words);
        var json = await Cli.JsonAsync("sagas", "show", "Delivery", "stuck");
        Assert.Equal("stuck", json.GetProperty("data").GetProperty("Parcel").GetString());
        (await Cli.RunAsync("sagas", "show", "Delivery", "none")).Expect(ExitCode.NotFound, "It has not started");
        (await Cli.RunAsync("sagas", "show", "Delivery", "x\u001B[2J")).Expect(ExitCode.NotFound, "with --tenant acme");
    }

    [Fact]
    public async Task Cancel_asks_first_and_changes_nothing_if_an_id_is_wrong()
    {
        await StartSagasAsync();
        string[] cancel = ["sagas", "cancel", "Delivery", "stuck"];

        (await Cli.RunAsync(cancel)).Expect(ExitCode.NotConfirmed, "nothing is compensated");
        (await Cli.RunAsync([.. cancel, "none", "--yes"])).Expect(ExitCode.NotFound, "'none'");
        Assert.Equal("Would cancel 1 saga.\n", (await Cli.OkAsync([.. cancel, "--dry-run"])).Output);
        Assert.Equal(0, await Db.CountAsync("outbox.changes"));

        var result = await Cli.RunAsync([.. cancel, "done", "--yes", "--as", "ops"]);

        Assert.Equal("Canceled 1 saga.\n", result.Expect(ExitCode.Done, "'done' is completed already").Output);
        Assert.Equal("stuck", await Db.LineAsync("select id from outbox.sagas where state = 'canceled'"));
        Assert.Equal("ops|Delivery stuck", await Db.LineAsync("select actor, target from outbox.changes"));
    }

    [Fact]
    public async Task Erase_says_that_it_leaves_the_data_of_sagas()
    {
        await StartSagasAsync();

        var result = await Cli.RunAsync("events", "erase", "--tenant", "acme", "--dry-run");

        result.Expect(ExitCode.Done, "Erasing leaves the data of sagas.");
    }

    private async Task StartSagasAsync()
    {
        var app = await StartAsync(ParcelDelivery.AddTo);
        await ParcelDelivery.RunAsync(app, null, new ParcelPacked("stuck"), new ParcelScanned("stuck", "Label torn"));
        await ParcelDelivery.RunAsync(
            app,
            null,
            new ParcelPacked("done"),
            new ParcelDelivered("done"),
            new ParcelScanned("done")
        );
        await ParcelDelivery.RunAsync(app, "acme", new ParcelPacked("x\u001B[2J"));
    }
}
