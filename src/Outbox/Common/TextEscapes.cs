using System.Globalization;
using System.Text;

namespace Outbox.Common;

/// <summary>
/// Writes characters as <c>\u2192</c>, which people can read in text and which means the same in JSON.
/// </summary>
internal static class TextEscapes
{
    public static string Escape(string text, Func<char, bool> mayStay)
    {
        if (text.All(mayStay))
        {
            return text;
        }

        var escaped = new StringBuilder(text.Length + 16);
        foreach (var character in text)
        {
            if (mayStay(character))
            {
                escaped.Append(character);
            }
            else
            {
                escaped.Append(CultureInfo.InvariantCulture, $"\\u{(int)character:x4}");
            }
        }

        return escaped.ToString();
    }
}
