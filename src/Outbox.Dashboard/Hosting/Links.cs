using Outbox.Dashboard.Pages;

namespace Outbox.Dashboard.Hosting;

/// <summary>
/// Builds the dashboard's addresses. Stored names go only in the query string, where any character is safe.
/// </summary>
internal sealed class Links(string root)
{
    /// <summary>
    /// Takes the route's own segments off the request's path, which leaves the path base, any route groups and the
    /// dashboard's path.
    /// </summary>
    public static Links For(HttpRequest request, string route)
    {
        var path = (request.PathBase + request.Path).ToUriComponent().Split('/', StringSplitOptions.RemoveEmptyEntries);
        var routeLength = route.Split('/', StringSplitOptions.RemoveEmptyEntries).Length;
        var rootSegments = path.SkipLast(routeLength).Select(segment => $"/{segment}");
        return new Links(string.Concat(rootSegments));
    }

    public string To(string route, params IEnumerable<(string Name, string? Value)> query)
    {
        var given = query
            .Where(pair => pair.Value is not null)
            .Select(pair => KeyValuePair.Create(pair.Name, pair.Value));
        return $"{root}/{route}{QueryString.Create(given)}";
    }

    public string To(string route, RequestFilter filter, params IEnumerable<(string Name, string? Value)> query) =>
        To(route, FilterQuery.Write(filter).Concat(query));

    public string To(Asset asset) => To($"assets/{asset.Name}", ("v", asset.Version));

    public string Requests(RequestFilter filter) => To("requests", filter);

    public string Event(Guid id) => To($"events/{id}");
}
