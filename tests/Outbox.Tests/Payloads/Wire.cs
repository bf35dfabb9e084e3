using System.Text;
using System.Text.Json;
using Microsoft.Extensions.Logging.Abstractions;
using Outbox.Payloads;

namespace Outbox.Tests.Payloads;

/// <summary>A writer and a reader that share nothing, with no database between them.</summary>
internal sealed class Wire(Action<JsonSerializerOptions> configure = null)
{
    private readonly PayloadSerializer _writer = new(configure, 64, NullLogger.Instance);
    private readonly PayloadSerializer _reader = new(configure, 64, NullLogger.Instance);

    public IEnumerable<string> Losses => _writer.Losses.All.Select(loss => loss.Text);

    public string Write(object @event) =>
        Encoding.UTF8.GetString(_writer.Serialize(@event, @event.GetType(), "Event", 1 << 20));

    public object Read(string json, Type type) => _reader.Deserialize(Encoding.UTF8.GetBytes(json), type);

    public T Read<T>(string json) => (T)Read(json, typeof(T));

    public T Send<T>(T @event) => (T)Read(Write(@event), @event.GetType());
}
