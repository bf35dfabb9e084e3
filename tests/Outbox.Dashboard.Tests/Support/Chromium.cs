using Microsoft.Playwright;

namespace Outbox.Dashboard.Tests;

/// <summary>
/// One browser for all tests: the one that <c>OUTBOX_TEST_CHROMIUM</c> names, or else the one on the path.
/// </summary>
public sealed class Chromium : IAsyncLifetime
{
    private IPlaywright _playwright;

    public IBrowser Browser { get; private set; }

    public async Task InitializeAsync()
    {
        SetDefaultExpectTimeout((float)Wait.Limit.TotalMilliseconds);
        _playwright = await Playwright.CreateAsync();
        Browser = await _playwright.Chromium.LaunchAsync(
            new()
            {
                ExecutablePath = Environment.GetEnvironmentVariable("OUTBOX_TEST_CHROMIUM") is { Length: > 0 } given
                    ? given
                    : Find(),
                Args =
                [
                    "--disable-gpu",
                    "--disable-quic",
                    "--no-first-run",
                    "--disable-background-networking",
                    "--disable-component-update",
                    "--disable-sync",
                ],
            }
        );
    }

    public async Task DisposeAsync()
    {
        await (Browser?.CloseAsync() ?? Task.CompletedTask);
        _playwright?.Dispose();
    }

    private static string Find() =>
        (Environment.GetEnvironmentVariable("PATH") ?? "")
            .Split(Path.PathSeparator)
            .SelectMany(folder =>
                new[] { "chromium", "chromium-browser", "google-chrome" }.Select(name => Path.Combine(folder, name))
            )
            .FirstOrDefault(File.Exists)
        ?? throw new InvalidOperationException(
            "Chromium is not on the path. Run scripts/test, or set OUTBOX_TEST_CHROMIUM to its executable."
        );
}

[CollectionDefinition(nameof(Chromium))]
public sealed class ChromiumCollection : ICollectionFixture<Chromium>;
