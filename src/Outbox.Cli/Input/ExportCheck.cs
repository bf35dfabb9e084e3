using System.Text;
using System.Text.Json;
using Outbox.Cli.Output;

namespace Outbox.Cli.Input;

/// <summary>
/// Warns of what in an export would make <c>raise</c> refuse the whole file. SQL, an inbox and an application with other
/// limits can all store events that it does not take.
/// </summary>
internal sealed class ExportCheck(Action<string> warn)
{
    private const int MostWarnings = 20;

    private long _lines;
    private long _bytes;
    private int _refused;
    private bool _isTooLong;

    public void Add(string line)
    {
        var json = Encoding.UTF8.GetBytes(line);
        (_lines, _bytes) = (_lines + 1, _bytes + json.Length);
        if (!_isTooLong && (_lines > InputSize.MostEvents || _bytes > InputSize.MostBytes))
        {
            _isTooLong = true;
            warn(
                $"From line {Words.Number(_lines)} on, this is more than 'raise' reads from one file. Split it first."
            );
        }

        if (ProblemWith(json) is { } problem && ++_refused <= MostWarnings)
        {
            var more = _refused == MostWarnings ? " Later lines are not reported." : "";
            warn($"'raise' will refuse line {Words.Number(_lines)}, so mend or remove it first: {problem}{more}");
        }
    }

    private static string? ProblemWith(byte[] json)
    {
        try
        {
            _ = Envelope.Read(json, new EventDraft()).Check(new OutboxOptions());
            return null;
        }
        catch (Exception error) when (error is ArgumentException or JsonException)
        {
            return error.Message;
        }
    }
}
