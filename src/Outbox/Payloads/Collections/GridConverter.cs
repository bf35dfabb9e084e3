using System.Text.Json;
using System.Text.Json.Serialization;

namespace Outbox.Payloads;

/// <summary>Writes an array of several dimensions as arrays within arrays.</summary>
internal sealed class GridConverter<TGrid, TItem> : JsonConverter<TGrid>
{
    private static readonly int Rank = typeof(TGrid).GetArrayRank();

    public override void Write(Utf8JsonWriter writer, TGrid value, JsonSerializerOptions options)
    {
        var grid = (Array)(object)value!;
        var items = grid.GetEnumerator();
        WriteDimension(0);

        void WriteDimension(int dimension)
        {
            writer.WriteStartArray();
            for (var index = 0; index < grid.GetLength(dimension); index++)
            {
                if (dimension + 1 < Rank)
                {
                    WriteDimension(dimension + 1);
                }
                else if (items.MoveNext())
                {
                    NestedJson.Write(writer, items.Current, options.GetTypeInfo(typeof(TItem)));
                }
            }

            writer.WriteEndArray();
        }
    }

    public override TGrid Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options)
    {
        var items = new List<object?>();
        var lengths = new int?[Rank];
        ReadDimension(ref reader, 0, lengths, items, options);

        var grid = Array.CreateInstance(typeof(TItem), Array.ConvertAll(lengths, length => length ?? 0));
        var position = new int[Rank];
        foreach (var item in items)
        {
            grid.SetValue(item, position);
            for (var dimension = Rank - 1; dimension >= 0 && ++position[dimension] == lengths[dimension]; dimension--)
            {
                position[dimension] = 0;
            }
        }

        return (TGrid)(object)grid;
    }

    private static void ReadDimension(
        ref Utf8JsonReader reader,
        int dimension,
        int?[] lengths,
        List<object?> items,
        JsonSerializerOptions options
    )
    {
        if (reader.TokenType != JsonTokenType.StartArray)
        {
            throw new UnreadableException($"an array of {Rank} dimensions was expected");
        }

        var length = 0;
        for (; reader.Read() && reader.TokenType != JsonTokenType.EndArray; length++)
        {
            if (dimension + 1 < Rank)
            {
                ReadDimension(ref reader, dimension + 1, lengths, items, options);
            }
            else
            {
                items.Add(NestedJson.Read(ref reader, options.GetTypeInfo(typeof(TItem))));
            }
        }

        if ((lengths[dimension] ??= length) != length)
        {
            throw new UnreadableException("the rows of the array differ in length");
        }
    }
}
