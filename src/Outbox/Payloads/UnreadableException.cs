using System.Text.Json;

namespace Outbox.Payloads;

/// <summary>
/// A part of a payload does not fit its member. System.Text.Json fills in the path as far as the converter that threw,
/// and this keeps the rest.
/// </summary>
internal sealed class UnreadableException : JsonException
{
    private readonly string _rest = "";
    private readonly string? _detail;

    /// <param name="reason">A clause that holds no value from the payload, so that it can be logged.</param>
    /// <param name="detail">More, which may hold one.</param>
    public UnreadableException(string reason, string? detail = null)
        : base(reason) => (Reason, _detail) = (reason, detail);

    private UnreadableException(string reason, string? detail, string rest, Exception? inner)
        : base(reason, inner) => (Reason, _detail, _rest) = (reason, detail, rest);

    public string Reason { get; }

    /// <summary>Whether the payload is sound, and only lacks what this library needs to restore the member.</summary>
    public bool LacksInformation { get; init; }

    public string WholePath => $"{Path}{_rest}";

    public override string Message => $"{WholePath} cannot be read: {Reason}{(_detail is null ? "." : $": {_detail}")}";

    /// <summary>
    /// Continues an error from a value that was read by itself, and whose path therefore starts anew.
    /// </summary>
    public static UnreadableException Within(JsonException error, string step) =>
        error is UnreadableException nested
            ? new(nested.Reason, nested._detail, step + nested.WholePath.TrimStart('$'), nested.InnerException)
            {
                LacksInformation = nested.LacksInformation,
            }
            : new(
                "it does not fit its type",
                error.Message.Split(" Path: ")[0],
                step + error.Path?.TrimStart('$'),
                error
            );

    /// <summary>
    /// The event's member that a read failed in. The rest of the path could hold a key, which is a value.
    /// </summary>
    public static string MemberOf(Exception error)
    {
        var path = error is JsonException json ? json.Path : error.Message.Split(" Path: ").ElementAtOrDefault(1);
        var steps = path?.Split(['.', '[', ' '], StringSplitOptions.RemoveEmptyEntries);
        return steps is ["$", var member, ..] ? member : "";
    }
}
