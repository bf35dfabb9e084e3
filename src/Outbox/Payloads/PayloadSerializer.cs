using System.Collections.Concurrent;
using System.Text.Encodings.Web;
using System.Text.Json;
using System.Text.Json.Serialization;
using System.Text.Json.Serialization.Metadata;
using Microsoft.Extensions.Logging;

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
    private readonly ConcurrentDictionary<Type, JsonTypeInfo> _events = new();
    private readonly RoundTripCheck _check;

    public PayloadSerializer(Action<JsonSerializerOptions>? configure, int maxDepth, ILogger logger)
    {
        _standard.MaxDepth = maxDepth;
        configure?.Invoke(_standard);
        _standard.Converters.Add(new EnumsByName());
        _standard.MakeReadOnly(populateMissingResolver: true);

        Losses = new LossReport(logger);
        _usual = ContractResolver.Amend(_standard, Losses, isGuarded: false);
        _guarded = ContractResolver.Amend(_standard, Losses, isGuarded: true);
        _check = new RoundTripCheck(_usual, Losses, Deserialize);
    }

    public LossReport Losses { get; }

    /// <summary>Reads back every payload from now on, and not only the first of each kind.</summary>
    public void CheckEveryPayload() => _check.ChecksEveryPayload = true;

    /// <summary>Reports at start-up what the class alone shows cannot come back.</summary>
    public void Inspect(Type type)
    {
        try
        {
            ContractOf(type);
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
        var contract = ContractOrRefusal(type, name);
        var payload = WriteAttempt.Run(@event, contract, maxBytes).Payload ?? WriteAgain(@event, contract, name, maxBytes);
        _check.Run(@event, type, payload, scope);
        return payload;
    }

    public object Deserialize(byte[] data, Type type)
    {
        using var scope = PayloadScope.Enter();
        return JsonSerializer.Deserialize(data, ContractOf(type)) ?? throw new JsonException("The payload is null.");
    }

    private byte[] WriteAgain(object @event, JsonTypeInfo usual, string name, int maxBytes)
    {
        var guarded = WriteAttempt.Run(@event, usual.Options == _standard ? usual : _guarded.Root(usual.Type), maxBytes);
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

    private JsonTypeInfo ContractOrRefusal(Type type, string name)
    {
        try
        {
            return ContractOf(type);
        }
        catch (Exception error) when (error is NotSupportedException or InvalidOperationException)
        {
            throw new ArgumentException($"The payload of {name} cannot be written as JSON: {error.Message}", error);
        }
    }

    private JsonTypeInfo ContractOf(Type type) => _events.GetOrAdd(type, static (type, self) => self.Prepare(type), this);

    private JsonTypeInfo Prepare(Type type)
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
}
