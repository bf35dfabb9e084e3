using System.Text;
using System.Text.Json;
using System.Text.RegularExpressions;

namespace Outbox.Cli.Input;

/// <summary>Splits text into JSON objects: one object, an array of them, or a series such as JSON Lines.</summary>
internal static partial class JsonValues
{
    /// <summary>Only keeps the reader finite. A payload's own depth is checked later, with a better message.</summary>
    public const int MaxDepth = 1000;

    public static List<(int Line, byte[] Json)> Split(string text)
    {
        ReadOnlySpan<byte> bytes = Encoding.UTF8.GetBytes(text);
        var reader = new Utf8JsonReader(
            bytes,
            new JsonReaderOptions { AllowMultipleValues = true, MaxDepth = MaxDepth }
        );
        var objects = new List<(int, byte[])>();
        var line = 1;
        var start = 0;
        var inObject = false;
        try
        {
            while (!string.IsNullOrWhiteSpace(text) && reader.Read())
            {
                line += bytes[start..(int)reader.TokenStartIndex].Count((byte)'\n');
                start = (int)reader.TokenStartIndex;
                if (reader.TokenType == JsonTokenType.StartObject)
                {
                    inObject = true;
                    reader.Skip();
                    inObject = false;
                    objects.Add((line, Compact(bytes[start..(int)reader.BytesConsumed])));
                }
                else if (
                    reader is not { CurrentDepth: 0, TokenType: JsonTokenType.StartArray or JsonTokenType.EndArray }
                )
                {
                    throw ToolException.BadInput(
                        $"Line {line} has a value that is not a JSON object. Each event is one {{...}}. "
                            + "Nothing was raised."
                    );
                }
            }
        }
        catch (JsonException error)
        {
            // The reader notices that a line was cut short only when it reaches the next line.
            var found = (error.LineNumber ?? 0) + 1;
            var place =
                inObject && line != found
                    ? $"The object that starts on line {line} is not valid JSON, as seen on line {found}"
                    : $"Line {found} is not valid JSON";
            throw ToolException.BadInput(
                $"{place}: {AdviceForProgrammers().Replace(error.Message, "")} Nothing was raised."
            );
        }

        return objects;
    }

    /// <summary>Drops the white space between tokens, and leaves every number and string as it was written.</summary>
    public static byte[] Compact(ReadOnlySpan<byte> json)
    {
        var kept = new byte[json.Length];
        var length = 0;
        var inString = false;
        var escaped = false;
        foreach (var next in json)
        {
            if (inString || next > ' ')
            {
                kept[length++] = next;
            }

            if (next == '"' && !escaped)
            {
                inString = !inString;
            }

            escaped = next == '\\' && !escaped;
        }

        return kept[..length];
    }

    [GeneratedRegex(@" which is not supported in this mode| Change the reader options\.| LineNumber: .*$")]
    private static partial Regex AdviceForProgrammers();
}
