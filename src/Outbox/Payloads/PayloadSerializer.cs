using System.Collections.Concurrent;
using System.Text.Encodings.Web;
using System.Text.Json;
using System.Text.Json.Serialization;
using System.Text.Json.Serialization.Metadata;
using Microsoft.Extensions.Logging;
using Outbox.Common;

namespace Outbox.Payloads;

/// <summary>Writes and reads payloads, so that a handler gets the event that was raised.</summary>
internal sealed class PayloadSerializer
{
    private readonly JsonSerializerOptions _standard = new()
    {
        PropertyNameCaseInsensitive = true,
        IncludeFields = true,
        AllowOutOfOrderMetadataProperties = true,
        NumberHandling = JsonNumberHandling.AllowNamedFloatingPointLiterals,
        // Payloads are read by people in SQL, and are never embedded in HTML unescaped.
        Encoder = JavaScriptEncoder.UnsafeRelaxedJsonEscaping,
        TypeInfoResolver = new DefaultJsonTypeInfoResolver { Modifiers = { PublicState.AddSetters } },
    };

    private readonly Contracts _usual;
    private readonly Contracts _guarded;
    private readonly ConcurrentDictionary<Type, PreparedEvent> _events = new();
    private readonly ConcurrentDictionary<Type, RoundTripCheck> _codecChecks = new();
    private bool _checksEveryPayload;

    public PayloadSerializer(Action<JsonSerializerOptions>? configure, int maxDepth, ILogger logger)
    {
        _standard.MaxDepth = maxDepth;
        configure?.Invoke(_standard);
        _standard.Converters.Add(new EnumsByName());
        _standard.MakeReadOnly(populateMissingResolver: true);

        Losses = new LossReport(logger);
        _usual = ContractResolver.Amend(_standard, Losses, isGuarded: false);
        _guarded = ContractResolver.Amend(_standard, Losses, isGuarded: true);
    }

    public LossReport Losses { get; }

    public Codecs Codecs { get; init; } = Codecs.None;

    /// <summary>Reads back every payload from now on, and not only the first of each kind.</summary>
    public void CheckEveryPayload() => _checksEveryPayload = true;

    /// <summary>Reports at start-up what the class alone shows cannot come back.</summary>
    public void Inspect(Type type)
    {
        if (Codecs.Writes(type))
        {
            return;
        }

        try
        {
            Prepared(type);
        }
        catch (Exception error) when (error is not OutOfMemoryException)
        {
            // Raise reports it, to the code that can act on it.
        }
    }

    /// <exception cref="ArgumentException">The event cannot be written. The message says why.</exception>
    public byte[] Serialize(object @event, Type type, string name, int maxBytes)
    {
        using var scope = PayloadScope.Enter();
        if (Codecs.WriterOf(type) is { } codec)
        {
            return Encode(codec, @event, type, name, maxBytes);
        }

        var (contract, check) = PreparedOrRefused(type, name);
        var payload = WriteAttempt.Run(@event, contract, maxBytes).Payload
            ?? WriteAgain(@event, contract, name, maxBytes);
        if (check.IsDue(PayloadScope.Noted) || _checksEveryPayload)
        {
            Losses.Add(check.Run(@event, payload));
        }

        return payload;
    }

    public object Deserialize(byte[] data, Type type)
    {
        if (EncodedPayload.Read(data) is { } encoded)
        {
            return Codecs.Decode(encoded, type);
        }

        using var scope = PayloadScope.Enter();
        try
        {
            return Read(data, Prepared(type).Contract);
        }
        catch (UnreadableException error) when (error.LacksInformation)
        {
            // Version 0.1 wrote no type names. Where it skipped such a member on reading, its payloads must still read.
            if (TryRead(data, _standard.GetTypeInfo(type)) is not { } incomplete)
            {
                throw;
            }

            Losses.Add([Loss.Skipped(type, UnreadableException.MemberOf(error), error.Reason)]);
            return incomplete;
        }
    }

    /// <summary>The JSON names of a type's public members, also of those that are only read.</summary>
    public IEnumerable<string> PropertyNamesOf(Type type) =>
        _standard.GetTypeInfo(type).Properties.Select(property => property.Name);

    private static object Read(byte[] data, JsonTypeInfo contract) =>
        JsonSerializer.Deserialize(data, contract) ?? throw new JsonException("The payload is null.");

    private static object? TryRead(byte[] data, JsonTypeInfo contract)
    {
        try
        {
            return Read(data, contract);
        }
        catch (Exception error) when (error is not OutOfMemoryException)
        {
            return null;
        }
    }

    private byte[] Encode(IPayloadCodec codec, object @event, Type type, string name, int maxBytes)
    {
        var codecName = Names.Of(codec.GetType());
        byte[] payload;
        try
        {
            var bytes = codec.Encode(@event) ?? throw new InvalidOperationException("It returned null.");
            payload = new EncodedPayload(codec.ContentType, bytes).ToStored();
        }
        catch (Exception error) when (error is not OutOfMemoryException)
        {
            throw new ArgumentException($"{codecName} could not encode the payload of {name}: {error.Message}", error);
        }

        if (payload.Length > maxBytes)
        {
            throw new ArgumentException($"The payload of {name}, in base64, {WriteAttempt.TooLarge(maxBytes)}");
        }

        var check = _codecChecks.GetOrAdd(type, _ => new RoundTripCheck(type, _usual, Deserialize));
        if (check.IsDue(null) || _checksEveryPayload)
        {
            Losses.Add(check.Run(@event, payload).ConvertAll(loss => loss.InCodec(codecName)));
        }

        return payload;
    }

    private byte[] WriteAgain(object @event, JsonTypeInfo usual, string name, int maxBytes)
    {
        var contract = usual.Options == _standard ? usual : _guarded.Root(usual.Type);
        var guarded = WriteAttempt.Run(@event, contract, maxBytes);
        if (guarded.Payload is not null)
        {
            return guarded.Payload;
        }

        // What stands in the way may be a private field or a derived type's member. The public members are still sent.
        var standard = WriteAttempt.Run(@event, _standard.GetTypeInfo(usual.Type), maxBytes);
        var payload = standard.Payload ?? throw guarded.Refusal(name);
        Losses.Add([Loss.Unwritable(usual.Type, guarded.CauseWithoutValues)]);
        return payload;
    }

    private PreparedEvent PreparedOrRefused(Type type, string name)
    {
        try
        {
            return Prepared(type);
        }
        catch (Exception error) when (error is NotSupportedException or InvalidOperationException)
        {
            throw new ArgumentException($"The payload of {name} cannot be written as JSON: {error.Message}", error);
        }
    }

    private PreparedEvent Prepared(Type type) =>
        _events.TryGetValue(type, out var known)
            ? known
            : _events.GetOrAdd(
                type,
                new PreparedEvent(ContractOf(type), new RoundTripCheck(type, _usual, Deserialize))
            );

    private JsonTypeInfo ContractOf(Type type)
    {
        if (_standard.TypeInfoResolver!.GetTypeInfo(type, _standard) is null)
        {
            // The application's own resolver does not know the event. This throws the error that says so.
            return _standard.GetTypeInfo(type);
        }

        try
        {
            var contract = _usual.Root(type);
            if (!type.IsValueType)
            {
                // Writing null prepares the contracts of all members, and runs none of the class's code.
                JsonSerializer.Serialize(value: null, jsonTypeInfo: contract);
            }

            return contract;
        }
        catch (Exception error) when (error is not OutOfMemoryException)
        {
            // An attribute can ask for something that the amended contracts do not support, and attributes win.
            var standard = _standard.GetTypeInfo(type);
            Losses.Add([Loss.Unwritable(type, error.Message)]);
            return standard;
        }
    }

    private sealed record PreparedEvent(JsonTypeInfo Contract, RoundTripCheck Check);
}
