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
            async run =>
            {
                var every = Values.Duration(run.Text(interval)!, interval.Name);
                if (every < ShortestInterval || every > LongestInterval)
                {
                    throw ToolException.BadInput("--interval must be between 100ms and 1d.");
                }

                var outbox = await run.OpenAsync();
                if (!run.Get(watch))
                {
                    var status = await Status.ReadAsync(outbox, run.Cancellation);
                    run.Print(status, page => StatusPage.Draw(page, status));
                }
                else if (!run.WantsJson && run.Terminal.Screen is { Profile.Capabilities.Ansi: true } screen)
                {
                    await screen
                        .Live(new Text(""))
                        .Overflow(VerticalOverflow.Ellipsis)
                        .Cropping(VerticalOverflowCropping.Bottom)
                        .StartAsync(live =>
                            WatchAsync(
                                run,
                                outbox,
                                every,
                                status =>
                                    live.UpdateTarget(
                                        StatusPage.Draw(new Page(), status).Draw(screen.Profile.Width, crop: true)
                                    ),
                                outage => live.UpdateTarget(new Text(SafeText.Line(outage), Cell.Bad))
                            )
                        );
                }
                else
                {
                    await AppendAsync(run, outbox, every);
                }
            }
        );
    }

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
            // The reader, such as head, has had enough.
        }
    }

    /// <summary>Outlasts an outage, which is when it is most needed. Ctrl+C is its normal end.</summary>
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
