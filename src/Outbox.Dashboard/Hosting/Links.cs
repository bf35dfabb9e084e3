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
        return new Links(
            string.Concat(
                path.SkipLast(route.Split('/', StringSplitOptions.RemoveEmptyEntries).Length)
                    .Select(segment => $"/{segment}")
            )
        );
    }

    public string To(string route, params IEnumerable<(string Name, string? Value)> query) =>
        $"{root}/{route}{QueryString.Create(query.Where(pair => pair.Value is not null).Select(pair => KeyValuePair.Create(pair.Name, pair.Value)))}";

    public string To(string route, RequestFilter filter, params IEnumerable<(string Name, string? Value)> query) =>
        To(route, FilterQuery.Write(filter).Concat(query));

    public string To(Asset asset) => To($"assets/{asset.Name}", ("v", asset.Version));

    public string Requests(RequestFilter filter) => To("requests", filter);

    public string Event(Guid id) => To($"events/{id}");
}
