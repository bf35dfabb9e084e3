using System.Text.RegularExpressions;

namespace Outbox.Cli.Connecting;

/// <summary>Keeps a connection string that was typed in the wrong place out of the message that says so.</summary>
internal sealed partial class Secrets(string[] arguments)
{
    private const string Hidden = "<hidden>";

    public string Hide(string message) =>
        arguments
            .SelectMany(WholeAndValue)
            .Where(argument => HasPassword().IsMatch(argument))
            .Aggregate(message, (text, secret) => text.Replace(secret, Hidden, StringComparison.Ordinal));

    /// <summary>A message may repeat all of <c>--option=value</c>, or only the value.</summary>
    private static string[] WholeAndValue(string argument) =>
        argument.StartsWith('-') && argument.Split('=', 2) is [_, var value] ? [argument, value] : [argument];

    [GeneratedRegex(@"(password|pwd|psw)\s*=|^[^{\[]*:.*@", RegexOptions.IgnoreCase)]
    private static partial Regex HasPassword();
}
