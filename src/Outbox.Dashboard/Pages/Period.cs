namespace Outbox.Dashboard.Pages;

/// <summary>How far back the charts go. Each bar covers a whole number of the stored ten-second steps.</summary>
internal sealed record Period(string Name, int Bars, int SecondsPerBar)
{
    public static readonly Period[] All =
    [
        new("5m", 30, 10),
        new("15m", 45, 20),
        new("1h", 60, 60),
        new("6h", 60, 360),
    ];

    public TimeSpan Length => TimeSpan.FromSeconds(Bars * SecondsPerBar);

    public static Period Named(string? name) => Array.Find(All, period => period.Name == name) ?? All[1];
}
