using System.Buffers;
using System.Text;

namespace Outbox.Common;

/// <summary>
/// What is refused before any SQL is sent, because an error in the database would abort the caller's transaction.
/// </summary>
internal static class InputLimits
{
    public const int NameLength = 512;
    public const int Depth = 64;
    public const int HeaderBytes = 64 * 1024;

    public static string? CheckText(string? value, string what) =>
        value switch
        {
            null => null,
            { Length: 0 } => throw new ArgumentException($"{what} is empty. Give a value, or null for none."),
            { Length: > NameLength } => throw new ArgumentException(
                $"{what} has {value.Length} characters, and the limit is {NameLength}."
            ),
            _ => CheckStorable(value, what),
        };

    public static string CheckStorable(string value, string what) =>
        IsStorable(value)
            ? value
            : throw new ArgumentException(
                $"{what} contains a NUL character or half of a surrogate pair, which cannot be stored as text."
            );

    public static bool IsStorable(ReadOnlySpan<char> text)
    {
        while (!text.IsEmpty)
        {
            if (Rune.DecodeFromUtf16(text, out var rune, out var length) != OperationStatus.Done || rune.Value == 0)
            {
                return false;
            }

            text = text[length..];
        }

        return true;
    }

    /// <summary>Makes text that cannot be refused, such as an error's, fit to store.</summary>
    public static string Fit(string text, int maxLength) =>
        Encoding
            .UTF8.GetString(
                Encoding.UTF8.GetBytes(text.Length > maxLength ? $"{text.AsSpan(0, maxLength - 1)}…" : text)
            )
            .Replace('\0', '\uFFFD');
}
