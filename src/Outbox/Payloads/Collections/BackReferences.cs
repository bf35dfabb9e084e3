namespace Outbox.Payloads;

/// <summary>
/// Recognizes an item of a collection that is an object on the path from the event to that collection.
/// </summary>
internal static class BackReferences
{
    /// <summary>An entry of a dictionary leads back if its key or its value does.</summary>
    public static bool LeadsBack(object? item, HashSet<object> path)
    {
        if (item is null || path.Count == 0)
        {
            return false;
        }

        return TypeKinds.IsMadeFrom(item.GetType(), typeof(KeyValuePair<,>))
            ? item.GetType().GetProperties().Any(part => LeadsBack(part.GetValue(item), path))
            : path.Contains(item);
    }
}
