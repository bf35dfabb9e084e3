using System.CommandLine;
using System.Text;
using Outbox.Cli.Input;
using Outbox.Cli.Output;

namespace Outbox.Cli.Commands;

internal static class DeadExportCommand
{
    public static Command Create(Tool tool)
    {
        var filters = new FilterOptions(RequestState.Dead);
        var dryRun = new Option<bool>("--dry-run") { Description = "Only count the events." };
        return tool.Define(
            filters.AddTo(
                new("export", "Print the events of dead requests as JSON Lines that 'raise --file' reads.") { dryRun }
            ),
            async run =>
            {
                var outbox = await run.OpenAsync();
                var filter = filters.Read(run, await outbox.NowAsync(run.Cancellation));
                await using var output = new SafeLines(run.Terminal.Output, new ExportCheck(run.Warn));
                var options = new BulkOptions { DryRun = run.Get(dryRun) };
                var count = await outbox.Admin.ExportDeadAsync(filter, output, options, run.Cancellation);
                if (options.DryRun)
                {
                    run.Print(new { DryRun = true, Events = count }, $"Would export {Words.Count(count, "event")}.");
                    return;
                }

                run.Warn(
                    count == 0
                        ? $"No request matches: {filter}."
                        : $"Exported {Words.Count(count, "event")}. The requests stay dead. Raising the file makes new "
                            + "events for every subscribed handler, also for those that succeeded."
                );
            }
        );
    }

    /// <summary>
    /// Escapes what could steer a terminal. In JSON that is always inside a string, so no value changes.
    /// </summary>
    private sealed class SafeLines(TextWriter output, ExportCheck check) : TextWriter
    {
        public override Encoding Encoding => output.Encoding;

        public override void Write(char value) => output.Write(SafeText.Lines($"{value}"));

        public override Task WriteAsync(ReadOnlyMemory<char> buffer, CancellationToken cancellationToken = default)
        {
            var line = SafeText.Lines(buffer.ToString());
            check.Add(line);
            return output.WriteAsync(line);
        }

        public override void Flush() => output.Flush();
    }
}
