using System.Collections.ObjectModel;
using System.Diagnostics;
using System.Text;
using System.Text.Encodings.Web;
using System.Text.Json;

namespace Outbox.Common;

/// <summary>Headers as they are stored: one JSON object of strings, which also carries the W3C trace context.</summary>
internal static class EventHeaders
{
    public const string TraceParent = "traceparent";
    public const string TraceState = "tracestate";

    private static readonly JsonSerializerOptions Json = new()
    {
        Encoder = JavaScriptEncoder.UnsafeRelaxedJsonEscaping,
    };

    public static string? Write(IReadOnlyDictionary<string, string>? headers, Activity? activity)
    {
        if (headers is not { Count: > 0 } && activity is not { IdFormat: ActivityIdFormat.W3C })
        {
            return null;
        }

        var all = new Dictionary<string, string>();
        foreach (var (name, value) in headers ?? ReadOnlyDictionary<string, string>.Empty)
        {
            InputLimits.CheckText(name, "A header's name");
            all[name] = InputLimits.CheckStorable(
                value ?? throw new ArgumentException($"The header '{name}' is null. Leave it out instead."),
                $"The header '{name}'"
            );
        }

        if (
            activity is { IdFormat: ActivityIdFormat.W3C, Id: { } id }
            && all.TryAdd(TraceParent, id)
            && activity.TraceStateString is { Length: > 0 } state
        )
        {
            all[TraceState] = state;
        }

        var json = JsonSerializer.Serialize(all, Json);
        var bytes = Encoding.UTF8.GetByteCount(json);
        return bytes <= InputLimits.HeaderBytes
            ? json
            : throw new ArgumentException(
                $"The headers take {bytes} bytes, and the limit is {InputLimits.HeaderBytes} (64 KiB)."
            );
    }

    /// <summary>A value that another language raised as a number or the like comes back as its JSON text.</summary>
    public static IReadOnlyDictionary<string, string> Read(string? json)
    {
        if (json is null)
        {
            return ReadOnlyDictionary<string, string>.Empty;
        }

        using var document = JsonDocument.Parse(json);
        var headers = new Dictionary<string, string>();
        foreach (var header in document.RootElement.EnumerateObject())
        {
            headers[header.Name] =
                header.Value.ValueKind == JsonValueKind.String ? header.Value.GetString()! : header.Value.GetRawText();
        }

        return headers;
    }
}
