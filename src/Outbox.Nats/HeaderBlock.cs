using Outbox.Relaying;

namespace Outbox.Nats;

/// <summary>
/// Reads a message's headers from their bytes. The client would read them in the application's encoding,
/// which is ASCII by default, and would drop the body of a message whose headers it cannot parse.
/// </summary>
internal static class HeaderBlock
{
    private static ReadOnlySpan<byte> LineEnd => "\r\n"u8;

    private static ReadOnlySpan<byte> Blanks => " \t"u8;

    /// <summary>The values of a repeated name are joined by commas. A line without a colon is left out.</summary>
    public static List<KeyValuePair<string, string>> Read(ReadOnlySpan<byte> block)
    {
        var headers = new OrderedDictionary<string, string>();
        foreach (var range in block.Split(LineEnd))
        {
            var line = block[range];
            var isStatusLine = range.Start.Value == 0;
            if (!isStatusLine && line.IndexOf((byte)':') is >= 0 and var colon)
            {
                var name = WireText.Read(line[..colon].Trim(Blanks));
                var value = WireText.Read(line[(colon + 1)..].Trim(Blanks));
                headers[name] = headers.TryGetValue(name, out var earlier) ? $"{earlier},{value}" : value;
            }
        }

        return [.. headers];
    }

    /// <summary>What follows the version in the first line, such as <c>404 No Messages</c>.</summary>
    public static string Status(ReadOnlySpan<byte> block)
    {
        var firstLine = block.IndexOf(LineEnd) is >= 0 and var end ? block[..end] : block;
        return WireText.Read(firstLine).Split(' ', 2) is [_, var status] ? status.Trim() : "";
    }
}
