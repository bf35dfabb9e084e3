using System.Text.Json;
using System.Text.Json.Serialization;
using System.Text.Json.Serialization.Metadata;

namespace Outbox.Payloads;

/// <summary>Writes a collection without the items that lead back to an object that is being written.</summary>
internal sealed class BackReferenceFilter<TCollection, TItem>(Contracts contracts, JsonConverter<TCollection>? inner)
    : JsonConverter<TCollection>
    where TCollection : IEnumerable<TItem>
{
    public override void Write(Utf8JsonWriter writer, TCollection value, JsonSerializerOptions options)
    {
        var path = PayloadScope.Current.Path;

        // A query is read only once, and as it is written, since it may never end.
        var kept = value.Where(item => !BackReferences.LeadsBack(item, path));
        var isDictionary = contracts.Exact(typeof(TCollection)).Kind == JsonTypeInfoKind.Dictionary;
        if (inner is not null && !value.Any(item => BackReferences.LeadsBack(item, path)))
        {
            inner.Write(writer, value, options);
        }
        else if (inner is not null)
        {
            var copy = CollectionBuilder.Build(typeof(TCollection), kept);
            CollectionState.Of(typeof(TCollection)).ForEach(own => own.Field.SetValue(copy, own.Field.GetValue(value)));
            inner.Write(writer, (TCollection)copy, options);
        }
        else if (isDictionary)
        {
            var plainType = typeof(Dictionary<,>).MakeGenericType(typeof(TItem).GenericTypeArguments);
            NestedJson.Write(writer, CollectionBuilder.Build(plainType, kept), contracts.Exact(plainType));
        }
        else
        {
            NestedJson.Write(writer, kept, contracts.Exact(typeof(IEnumerable<TItem>)));
        }
    }

    /// <summary>Only an application's converter that reads what it has just written gets here.</summary>
    public override TCollection? Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options) =>
        (TCollection?)NestedJson.Read(ref reader, contracts.Exact(typeof(TCollection)));
}
