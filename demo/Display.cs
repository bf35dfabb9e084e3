using System.Globalization;
using Spectre.Console;

namespace Outbox.Demo;

/// <summary>Draws a live table on a terminal, and prints plain lines when the output is redirected.</summary>
internal static class Display
{
    public static Task WatchAsync(
        Func<Task<(bool Done, List<HandlerProgress> Rows)>> read,
        CancellationToken cancellationToken
    ) =>
        Console.IsOutputRedirected || !AnsiConsole.Profile.Capabilities.Ansi
            ? PollAsync(read, PrintLine, TimeSpan.FromMilliseconds(500), cancellationToken)
            : AnsiConsole
                .Live(Table([]))
                .StartAsync(live =>
                    PollAsync(
                        read,
                        rows => live.UpdateTarget(Table(rows)),
                        TimeSpan.FromMilliseconds(100),
                        cancellationToken
                    )
                );

    public static void ShowDead(string sql, List<DeadRequest> dead)
    {
        AnsiConsole.WriteLine();
        AnsiConsole.MarkupLineInterpolated(
            CultureInfo.InvariantCulture,
            $"[bold]{dead.Count} dead requests[/], found with:"
        );
        AnsiConsole.MarkupLineInterpolated(CultureInfo.InvariantCulture, $"[blue]{sql};[/]");
        foreach (var request in dead)
        {
            AnsiConsole.WriteLine();
            AnsiConsole.MarkupLineInterpolated(
                CultureInfo.InvariantCulture,
                $"[red]{request.Id}[/] {request.Handler}: {request.Reason}"
            );
            Console.WriteLine($"  data:  {request.Data}");
            Console.WriteLine($"  error: {request.LastError.Split('\n')[0].TrimEnd()}");
        }
    }

    private static async Task PollAsync(
        Func<Task<(bool Done, List<HandlerProgress> Rows)>> read,
        Action<List<HandlerProgress>> show,
        TimeSpan interval,
        CancellationToken cancellationToken
    )
    {
        using var timer = new PeriodicTimer(interval);
        for (var done = false; !done && await timer.WaitForNextTickAsync(cancellationToken); )
        {
            (done, var rows) = await read();
            show(rows);
        }
    }

    private static void PrintLine(List<HandlerProgress> rows) =>
        Console.WriteLine(
            $"pending {rows.Sum(row => row.Pending), 3}  running {rows.Sum(row => row.Running), 3}  succeeded "
                + $"{rows.Sum(row => row.Succeeded), 3}  "
                + $"dead {rows.Sum(row => row.Dead), 3}  errors {rows.Sum(row => row.Errors), 3}"
        );

    private static Table Table(List<HandlerProgress> rows)
    {
        var table = new Table().RoundedBorder().AddColumn("handler");
        foreach (var name in new[] { "pending", "running", "succeeded", "dead", "errors" })
        {
            table.AddColumn(new TableColumn(name).RightAligned());
        }

        foreach (var row in rows)
        {
            table.AddRow(
                Markup.Escape(row.Handler),
                Cell(row.Pending, "yellow"),
                Cell(row.Running, "blue"),
                Cell(row.Succeeded, "green"),
                Cell(row.Dead, "red"),
                Cell(row.Errors, "yellow")
            );
        }

        return table;
    }

    private static string Cell(int count, string colour) => $"[{(count == 0 ? "grey" : colour)}]{count}[/]";
}
