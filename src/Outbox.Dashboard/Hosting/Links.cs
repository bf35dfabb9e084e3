using Outbox.Dashboard.Pages;

namespace Outbox.Dashboard.Hosting;

/// <summary>
/// Builds the dashboard's addresses. Stored names go only in the query string, where any character is safe.
/// </summary>
internal sealed class Links(string root, string? database)
{
    public const string DatabaseParameter = "database";

    /// <summary>
    /// Takes the route's own segments off the request's path, which leaves the path base, any route groups and the
    /// dashboard's path.
    /// </summary>
    public static Links For(HttpRequest request, string route, string? database)
    {
        var path = (request.PathBase + request.Path).ToUriComponent().Split('/', StringSplitOptions.RemoveEmptyEntries);
        var routeLength = route.Split('/', StringSplitOptions.RemoveEmptyEntries).Length;
        var rootSegments = path.SkipLast(routeLength).Select(segment => $"/{segment}");
        return new Links(string.Concat(rootSegments), database);
    }

    /// <summary>The addresses within another tenant's database, or outside all of them.</summary>
    public Links In(string? tenant) => new(root, tenant);

    public string To(string route, params IEnumerable<(string Name, string? Value)> query)
    {
        var given = query
            .Prepend((Name: DatabaseParameter, Value: database))
            .Where(pair => pair.Value is not null)
            .Select(pair => KeyValuePair.Create(pair.Name, pair.Value));
        return $"{root}/{route}{QueryString.Create(given)}";
    }

    public string To(string route, RequestFilter filter, params IEnumerable<(string Name, string? Value)> query) =>
        To(route, FilterQuery.Write(filter).Concat(query));

    public string To(string route, EventFilter filter, params IEnumerable<(string Name, string? Value)> query) =>
        To(route, EventFilterQuery.Write(filter).Concat(query));

    public string To(string route, SagaSummary saga, params IEnumerable<(string Name, string? Value)> query) =>
        To(route, [("name", saga.Name), ("id", saga.Id), ("tenant", saga.Tenant), .. query]);

    public string To(Asset asset) => In(null).To($"assets/{asset.Name}", ("v", asset.Version));

    public string Requests(RequestFilter filter) => To("requests", filter);

    public string Event(Guid id) => To($"events/{id}");
}
