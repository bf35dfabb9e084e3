namespace Outbox;

/// <summary>
/// An expectation about an outbox was not met. The message lists what did happen. Any test framework reports it as a
/// failure.
/// </summary>
public sealed class OutboxAssertionException : Exception
{
    private const int MostListed = 50;

    internal OutboxAssertionException(
        string expectation,
        IEnumerable<object> happened,
        Exception? innerException = null
    )
        : base(Describe(expectation, [.. happened]), innerException) { }

    private static string Describe(string expectation, IReadOnlyList<object> happened) =>
        $"{expectation}{(happened.Count > MostListed ? $", the last {MostListed} of {happened.Count}" : "")}:"
        + string.Concat(
            happened.TakeLast(MostListed).DefaultIfEmpty("(none)").Select(line => $"{Environment.NewLine}  {line}")
        );
}
