using System.Collections.Concurrent;
using Microsoft.Playwright;

namespace Outbox.Dashboard.Tests;

/// <summary>
/// Drives a page. A script error, a breach of the content security policy or a request to another origin fails the
/// test.
/// </summary>
[Collection(nameof(Chromium))]
public abstract class BrowserTest(Chromium chromium, StoreKind kind = StoreKind.Sqlite) : DashboardTest(kind)
{
    private readonly ConcurrentQueue<string> _faults = new();

    protected IPage Page { get; private set; }

    protected ILocator Title => Page.GetByRole(AriaRole.Heading, new() { Level = 1 });

    protected ILocator Notice => Page.Locator("p[role=status]");

    protected ILocator Rows => Page.Locator("tbody tr");

    public override async Task DisposeAsync()
    {
        await (Page?.Context.CloseAsync() ?? Task.CompletedTask);
        await base.DisposeAsync();
        Assert.Empty(_faults);
    }

    protected static ILocator Link(ILocator within, string name) =>
        within.GetByRole(AriaRole.Link, new() { Name = name, Exact = true });

    protected ILocator Link(string name) => Link(Page.Locator("body"), name);

    protected ILocator Button(string name) => Page.GetByRole(AriaRole.Button, new() { Name = name, Exact = true });

    protected ILocator Article(string name) => Page.GetByRole(AriaRole.Article, new() { Name = name, Exact = true });

    protected Task<bool> FitsWidthAsync() =>
        Page.EvaluateAsync<bool>("document.documentElement.scrollWidth <= document.documentElement.clientWidth");

    /// <summary>The page's clock stands still, so that it refreshes only in <see cref="PassTimeAsync"/>.</summary>
    private protected async Task OpenAsync(
        WebHost host,
        string path = "/outbox",
        BrowserNewContextOptions options = null
    )
    {
        options ??= new();
        options.BaseURL = host.Origin;
        options.ExtraHTTPHeaders = [new(WebHost.UserHeader, "ada")];
        var context = await chromium.Browser.NewContextAsync(options);
        context.SetDefaultTimeout((float)Wait.Limit.TotalMilliseconds);
        if (options.JavaScriptEnabled != false)
        {
            await context.Clock.InstallAsync(new() { TimeDate = DateTime.UnixEpoch.AddYears(60) });
            await context.Clock.PauseAtAsync(DateTime.UnixEpoch.AddYears(61));
        }

        var origin = host.Origin;
        Page = await context.NewPageAsync();
        Page.PageError += (_, error) => _faults.Enqueue(error);
        Page.Console += (_, message) => Fault(message.Text.Contains("Content Security Policy"), message.Text);
        Page.Request += (_, request) =>
            Fault(
                !request.Url.StartsWith($"{origin}/", StringComparison.Ordinal)
                    && !request.Url.StartsWith("data:", StringComparison.Ordinal),
                request.Url
            );
        Page.Response += (_, response) => Fault(response.Status == 404, response.Url);
        await Page.GotoAsync(path);
    }

    /// <summary>Clicks a link or a button that leads to another page, and waits until that page has loaded.</summary>
    protected Task FollowAsync(ILocator control) => NavigateAsync(() => control.ClickAsync());

    /// <summary>
    /// Waits until the page that the action leads to has loaded, so that no later step sees the old page or half of the
    /// new one. It listens before it acts, so it cannot miss a load that is already under way.
    /// </summary>
    protected async Task NavigateAsync(Func<Task> action)
    {
        var loaded = new Signal();
        void OnLoad(object sender, IPage page) => loaded.Set();

        Page.Load += OnLoad;
        await action();
        await loaded.WaitAsync();
        Page.Load -= OnLoad;
    }

    /// <summary>Moves the page's clock past its next refresh.</summary>
    protected Task PassTimeAsync() => Page.Clock.RunForAsync(5001);

    private void Fault(bool happened, string what)
    {
        if (happened)
        {
            _faults.Enqueue(what);
        }
    }
}
