using System.CommandLine;
using Outbox.Cli.Connecting;
using Outbox.Cli.Input;
using Outbox.Cli.Output;
using Spectre.Console;

namespace Outbox.Cli.Commands;

internal static class StatusCommand
{
    private const int BrokenPipe = 32;

    private static readonly TimeSpan ShortestInterval = TimeSpan.FromMilliseconds(100);
    private static readonly TimeSpan LongestInterval = TimeSpan.FromDays(1);

    public static Command Create(Tool tool)
    {
        var watch = new Option<bool>("--watch", "-w")
        {
            Description = "Keep refreshing until Ctrl+C. With --json, print one line each time.",
        };
        var interval = new Option<string>("--interval")
        {
            Description = "How often --watch refreshes.",
            HelpName = "duration",
            DefaultValueFactory = _ => "2s",
        };
        return tool.Define(
            new("status", "Show the backlog, each handler's condition, and what is failing and why.")
            {
                watch,
                interval,
            },
            run => RunAsync(run, run.Get(watch), Values.Duration(run.Text(interval)!, interval.Name))
        );
    }

    private static async Task RunAsync(Invocation run, bool watch, TimeSpan every)
    {
        if (every < ShortestInterval || every > LongestInterval)
        {
            throw ToolException.BadInput("--interval must be between 100ms and 1d.");
        }

        var outbox = await run.OpenAsync();
        if (!watch)
        {
            var status = await Status.ReadAsync(outbox, run.Cancellation);
            run.Print(status, page => StatusPage.Draw(page, status));
        }
        else if (!run.WantsJson && run.Terminal.Screen is { Profile.Capabilities.Ansi: true } screen)
        {
            await RedrawAsync(run, outbox, every, screen);
        }
        else
        {
            await AppendAsync(run, outbox, every);
        }
    }

    /// <summary>Watches on a terminal, where each status replaces the one before.</summary>
    private static Task RedrawAsync(Invocation run, Connection outbox, TimeSpan every, IAnsiConsole screen)
    {
        var display = screen
            .Live(new Text(""))
            .Overflow(VerticalOverflow.Ellipsis)
            .Cropping(VerticalOverflowCropping.Bottom);
        return display.StartAsync(live =>
        {
            void Show(Status status) =>
                live.UpdateTarget(StatusPage.Draw(new Page(), status).Draw(screen.Profile.Width, crop: true));
            void ShowOutage(string message) => live.UpdateTarget(new Text(SafeText.Line(message), Cell.Bad));

            return WatchAsync(run, outbox, every, Show, ShowOutage);
        });
    }

    /// <summary>Watches where nothing can be redrawn, so each status is printed after the one before.</summary>
    private static async Task AppendAsync(Invocation run, Connection outbox, TimeSpan every)
    {
        var terminal = run.Terminal with { Output = run.Terminal.OpenPipe() ?? run.Terminal.Output };
        Action<Status> show = run.WantsJson
            ? status => terminal.Output.WriteLine(JsonOutput.Write(status, indented: false))
            : status => terminal.Show(StatusPage.Draw(new Page(), status).Space());
        try
        {
            await WatchAsync(run, outbox, every, show, run.Warn);
        }
        catch (IOException error) when (error.HResult == BrokenPipe)
        {
            // The program that reads the output, such as head, has closed the pipe.
        }
    }

    /// <summary>Shows the status until Ctrl+C, and keeps trying while the database cannot be reached.</summary>
    private static async Task WatchAsync(
        Invocation run,
        Connection outbox,
        TimeSpan every,
        Action<Status> show,
        Action<string> showOutage
    )
    {
        while (!run.Cancellation.IsCancellationRequested)
        {
            try
            {
                show(await Status.ReadAsync(outbox, run.Cancellation));
            }
            catch (Exception) when (run.Cancellation.IsCancellationRequested)
            {
                return;
            }
            catch (Exception error) when (Failures.Explain(error) is (ExitCode.NoDatabase, var message))
            {
                showOutage(run.Hide($"{message.TrimEnd('.')}. Trying again."));
            }

            await Task.Delay(every, run.Cancellation).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }
    }
}
