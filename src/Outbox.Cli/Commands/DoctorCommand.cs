using System.CommandLine;
using Outbox.Cli.Input;
using Outbox.Cli.Output;
using Outbox.Storage;

namespace Outbox.Cli.Commands;

internal static class DoctorCommand
{
    public static Command Create(Tool tool)
    {
        var maxAge = new Option<string>("--max-age")
        {
            Description = "How old a transaction or waiting work may be.",
            HelpName = "duration",
            DefaultValueFactory = _ => "5m",
        };
        var strict = new Option<bool>("--strict") { Description = "Fail on warnings too." };
        return tool.Define(
            new("doctor", "Check the schema, workers, backlog, old transactions and bloat.") { maxAge, strict },
            run => RunAsync(run, Values.Duration(run.Text(maxAge)!, maxAge.Name), run.Get(strict))
        );
    }

    private static async Task RunAsync(Invocation run, TimeSpan maxAge, bool strict)
    {
        var findings = await ExamineAsync(run, maxAge);
        var problems = findings.Count(finding => finding.Severity == Severity.Problem);
        var warnings = findings.Count(finding => finding.Severity == Severity.Warning);
        var healthy = problems == 0 && (warnings == 0 || !strict);
        run.Print(new { Healthy = healthy, Findings = findings }, page =>
            findings.ForEach(finding => Draw(page, finding))
        );
        if (!healthy)
        {
            throw new ToolException(
                ExitCode.Unhealthy,
                $"Found {Words.Count(problems, "problem")} and {Words.Count(warnings, "warning")}."
            );
        }
    }

    private static async Task<List<Finding>> ExamineAsync(Invocation run, TimeSpan maxAge)
    {
        var outbox = run.Connect(run.Target);
        int version;
        try
        {
            version = await outbox.CheckSchemaAsync(run.Cancellation);
        }
        catch (ToolException wrongSchema) when (wrongSchema.Code == ExitCode.WrongSchema)
        {
            return [new("schema", Severity.Problem, wrongSchema.Message)];
        }

        return
        [
            new("schema", Severity.Ok, $"Version {version}, in {outbox.Location}."),
            .. DoctorChecks.Integrity(
                await outbox.Store.Integrity.FindDamageAsync(run.Cancellation),
                await outbox.Store.Integrity.FindLossAsync(run.Cancellation)
            ),
            .. DoctorChecks.Of(
                await outbox.Admin.GetStatsAsync(run.Cancellation),
                await outbox.Admin.GetWorkersAsync(run.Cancellation),
                await outbox.Admin.GetSchedulesAsync(run.Cancellation),
                maxAge
            ),
            .. await outbox.Store.Doctor.ExamineAsync(maxAge, run.Cancellation),
        ];
    }

    private static void Draw(Page page, Finding finding)
    {
        var style = finding.Severity switch
        {
            Severity.Ok => Cell.Good,
            Severity.Warning => Cell.Notable,
            _ => Cell.Bad,
        };
        page.Line(
            new Cell($"{finding.Severity.ToString().ToLowerInvariant(), -9}", style),
            $"{finding.Check, -14}{finding.Message}"
        );
        if (finding.Advice is not null)
        {
            page.Line($"{"", 23}{finding.Advice}", Cell.Faint);
        }
    }
}
