using System.Globalization;
using NATS.Client.JetStream;

namespace Outbox.Nats;

/// <summary>A place in a stream. It has a time because a stream that is created again counts from 1 again.</summary>
/// <param name="Sequence">The last message up to here.</param>
/// <param name="Time">No earlier than that message, and before any of a later stream of the same name.</param>
internal readonly record struct StreamPosition(ulong Sequence, DateTimeOffset Time)
{
    /// <summary>The client cuts a delivery's time down to whole milliseconds.</summary>
    private static readonly TimeSpan Rounding = TimeSpan.FromMilliseconds(1);

    /// <summary>The place of a sequence that the stream has reached already.</summary>
    public static StreamPosition In(INatsJSStream stream, ulong sequence) =>
        new(sequence, DateTimeOffset.Parse(stream.Info.State.LastTs!, CultureInfo.InvariantCulture));

    public static StreamPosition Parse(string text)
    {
        var parts = text.Split(' ');
        var sequence = ulong.Parse(parts[0], CultureInfo.InvariantCulture);
        return new StreamPosition(sequence, DateTimeOffset.Parse(parts[1], CultureInfo.InvariantCulture));
    }

    /// <summary>The sequence to go on after, in the stream as it is now.</summary>
    public Task<ulong> FindInAsync(INatsJSStream stream, CancellationToken cancellationToken)
    {
        var highest = Math.Min(Sequence, (ulong)stream.Info.State.LastSeq);
        return stream.LastBeforeAsync(Time + Rounding, highest, cancellationToken);
    }

    /// <summary>Stands for the id of a message that has none.</summary>
    public string IdIn(string stream) => $"{stream}-{Sequence}-{Time.ToUnixTimeSeconds()}";

    public override string ToString() => string.Create(CultureInfo.InvariantCulture, $"{Sequence} {Time:O}");
}
