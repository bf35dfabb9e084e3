using System.Text;
using System.Text.Unicode;

namespace Outbox.Relaying;

/// <summary>Makes the bytes of a header or a key into text.</summary>
internal static class WireText
{
    /// <summary>What is not UTF-8 becomes base64. Replacing its bytes would make different ids equal.</summary>
    public static string Read(ReadOnlySpan<byte> bytes) =>
        Utf8.IsValid(bytes) ? Encoding.UTF8.GetString(bytes) : Convert.ToBase64String(bytes);

    /// <summary>About how many bytes a message takes.</summary>
    public static long SizeOf(IReadOnlyList<KeyValuePair<string, string>> headers, byte[] body)
    {
        long size = body.Length;
        for (var i = 0; i < headers.Count; i++)
        {
            size += headers[i].Key.Length + headers[i].Value.Length;
        }

        return size;
    }
}
