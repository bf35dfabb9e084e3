using System.CommandLine;
using Outbox.Cli.Output;

namespace Outbox.Cli.Commands;

internal static class ChangesCommand
{
    public static Command Create(Tool tool)
    {
        var limit = new Option<int>("--limit")
        {
            Description = "How many to list, up to 1000.",
            DefaultValueFactory = _ => 50,
        };
        return tool.Define(new("changes", "List who changed what, newest first.") { limit }, async run =>
        {
            var outbox = await run.OpenAsync();
            var changes = await outbox.Admin.GetChangesAsync(run.Get(limit), run.Cancellation);
            run.Print(changes, page => Draw(page, changes));
        });
    }

    private static void Draw(Page page, IReadOnlyList<AdminChange> changes)
    {
        if (changes.Count == 0)
        {
            page.Line("Nobody has changed anything.");
            return;
        }

        page.Table(["WHEN", "WHO", "ACTION", "REQUESTS", "TARGET"], changes.Select(Row));
    }

    private static Cell[] Row(AdminChange change) =>
        [
            Words.Time(change.ChangedAt),
            change.Actor,
            change.Action,
            change.Requests is { } count ? Words.Number(count) : null,
            change.Target,
        ];
}
