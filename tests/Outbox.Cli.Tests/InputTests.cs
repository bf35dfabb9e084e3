using System.Text;

namespace Outbox.Cli.Tests;

/// <summary>What the tool reads, which needs no database.</summary>
public sealed class InputTests
{
    private const string First = """{"note":"Zoë \" \\","total":1.50}""";
    private const string Second = """{"note":"東京 😀"}""";

    [Theory]
    [InlineData("utf-8", "<1>\n<2>")]
    [InlineData("utf-8", "\uFEFF<1>\r\n\r\n  \t\r\n<2>\r\n\u001A")]
    [InlineData("utf-8", "<1>\r<2>\r")]
    [InlineData("utf-8", "\uFEFF<1>\n\uFEFF<2>\n")]
    [InlineData("utf-8", "[\r\n  <1>,\r\n  <2>\r\n]")]
    [InlineData("utf-16", "\uFEFF<1>\r\n<2>\r\n")]
    [InlineData("utf-16", "<1>\n<2>\n")]
    [InlineData("utf-16BE", "\uFEFF<1>\n<2>")]
    [InlineData("utf-16BE", "\n<1>\n<2>")]
    [InlineData("utf-32", "\uFEFF<1>\n<2>")]
    [InlineData("utf-32BE", "<1>\n<2>")]
    public async Task File_reads_the_same_however_it_was_saved(string encoding, string layout) =>
        Assert.Equal(
            ["Zoë \" \\", "東京 😀"],
            await NotesAsync(
                Encoding.GetEncoding(encoding).GetBytes(layout.Replace("<1>", First).Replace("<2>", Second))
            )
        );

    [Fact]
    public async Task Code_page_is_asked_for_and_not_guessed()
    {
        var bytes = Encoding.Latin1.GetBytes($"{{\"note\":\"a\"}}\r\n{First}");

        (await new CliRun { Input = bytes }.RunAsync("raise", "E", "-f", "-", "--dry-run")).Expect(
            ExitCode.BadInput,
            "Line 2 is not valid utf-8"
        );
        Assert.Equal(["a", "Zoë \" \\"], await NotesAsync(bytes, "--encoding", "windows-1252"));
    }

    [Theory]
    [InlineData("\n\n{\"a\": 1,}", "Line 4 is not valid JSON")]
    [InlineData("{\"a\": 1\n{}", "starts on line 2")]
    [InlineData("{\"a\": ", "Line 2 is not valid JSON")]
    [InlineData("\n42", "Line 3 has a value that is not a JSON object")]
    [InlineData("[[{}]]", "Line 2 has a value that is not a JSON object")]
    [InlineData("""{"name": "Ann", "age": 3}""", "Line 2: An event needs \"name\" and \"data\"")]
    [InlineData("""{"name": "E", "data": {}, "kye": "k"}""", "Did you mean 'key'?")]
    [InlineData("""{"name": "E", "Name": "F", "data": {}}""", "given twice")]
    [InlineData("""{"name": "E", "data": "{}"}""", "\"data\" must be a JSON object")]
    [InlineData("""{"name": "E ", "data": {}}""", "name is invalid")]
    [InlineData("""{"name": "E", "data": {}, "key": ""}""", "The key is empty")]
    [InlineData("""{"name": "E", "data": {}, "key": "\u0000"}""", "NUL")]
    [InlineData("""{"name": "E", "data": {}, "key": "\ud800"}""", "surrogate")]
    [InlineData("""{"name": "E", "data": {}, "priority": 1.5}""", "whole number")]
    [InlineData("""{"name": "E", "data": {}, "delay": 15}""", "Line 2: \"delay\" is '15'")]
    [InlineData("""{"name": "E", "data": {}, "at": "01/02/2030"}""", "Line 2: \"at\" is '01/02/2030'")]
    [InlineData("""{"name": "E", "data": {}, "at": "2030-02-01", "delay": "1s"}""", "Both")]
    public async Task Bad_line_is_named(string rest, string message) =>
        (
            await new CliRun().RunAsync("raise", "--dry-run", "--data", $"{{\"name\": \"E\", \"data\": {{}}}}\n{rest}")
        ).Expect(ExitCode.BadInput, message);

    [Theory]
    [InlineData(0)]
    [InlineData(1)]
    public async Task Limits_are_those_of_Raise(int over)
    {
        string[][] inputs =
        [
            ["--data", $"{{\"a\":\"{new string('x', (8 << 20) - 8 + over)}\"}}"],
            ["--data", $"{{\"a\":{new string('[', 63 + over)}{new string(']', 63 + over)}}}"],
            ["--data", "{}", "--key", new string('k', 512 + over)],
            ["--data", "{}", "--header", $"h={new string('x', (64 << 10) - 8 + over)}"],
        ];

        foreach (var input in inputs)
        {
            (await new CliRun().RunAsync(["raise", "E", "--dry-run", .. input])).Expect(
                over == 0 ? ExitCode.Done : ExitCode.BadInput,
                over == 0 ? "" : "limit"
            );
        }
    }

    [Theory]
    [InlineData("stauts", "Did you mean 'status'?")]
    [InlineData("status --wacth", "Did you mean '--watch'?")]
    [InlineData("dead", "needs a command: list, show")]
    [InlineData("status", "OUTBOX_DATABASE")]
    [InlineData("status -d env:MISSING", "'MISSING' is not set")]
    [InlineData("status --interval 5", "Give a duration")]
    [InlineData("dead replay --all --rate 0", "above zero")]
    [InlineData("dead show abc", "not a request id")]
    [InlineData("raise E", "--file -")]
    [InlineData("raise E --data []", "no events")]
    [InlineData("raise E --data {}{} --idempotency-key k", "all but the first")]
    [InlineData("raise E --file missing.json", "Cannot read missing.json")]
    [InlineData("migrate --from 1", "go with --script")]
    [InlineData("migrate --script --from 999", "knows the versions")]
    [InlineData("migrate --script --schema a;b", "schema name 'a;b' is invalid")]
    public async Task Mistake_is_explained(string command, string message) =>
        Assert.Empty((await new CliRun().RunAsync(command.Split(' '))).Expect(ExitCode.BadInput, message).Output);

    private static async Task<IEnumerable<string>> NotesAsync(byte[] file, params string[] options) =>
        (await new CliRun { Input = file }.JsonAsync(["raise", "E", "--file", "-", "--dry-run", .. options]))
            .GetProperty("events")
            .EnumerateArray()
            .Select(@event => @event.GetProperty("data").GetProperty("note").GetString());
}
