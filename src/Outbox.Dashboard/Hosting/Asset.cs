using System.Security.Cryptography;

namespace Outbox.Dashboard.Hosting;

/// <summary>
/// A file embedded in the assembly. Its address carries a hash of its content, so a browser can keep it for good.
/// </summary>
internal sealed class Asset
{
    public static readonly Asset Styles = new(
        "dashboard.css",
        "text/css; charset=utf-8",
        "theme.css",
        "layout.css",
        "parts.css",
        "pages.css"
    );
    public static readonly Asset Script = new("dashboard.js", "text/javascript; charset=utf-8", "dashboard.js");
    public static readonly Asset Icon = new("icon.svg", "image/svg+xml", "icon.svg");

    private static readonly Asset[] All = [Styles, Script, Icon];

    private readonly string _contentType;
    private readonly byte[] _content;

    private Asset(string name, string contentType, params string[] resources)
    {
        using var content = new MemoryStream();
        foreach (var resource in resources)
        {
            using var stream = typeof(Asset).Assembly.GetManifestResourceStream(resource)!;
            stream.CopyTo(content);
        }

        Name = name;
        _contentType = contentType;
        _content = content.ToArray();
        Version = Convert.ToHexStringLower(SHA256.HashData(_content), 0, 6);
    }

    public string Name { get; }

    public string Version { get; }

    public static Task<IResult> ServeAsync(Visit visit)
    {
        var asset = Array.Find(All, asset => asset.Name.Equals(visit.Http.Request.RouteValues["name"]));

        // During a rolling deployment, a page can ask an instance of another version.
        if (asset is not null && visit.Query("v") == asset.Version)
        {
            visit.Http.Response.Headers.CacheControl = "private, max-age=31536000, immutable";
        }

        return Task.FromResult(asset is null ? Results.NotFound() : Results.Bytes(asset._content, asset._contentType));
    }
}
