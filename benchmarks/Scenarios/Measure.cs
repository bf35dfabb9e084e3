namespace Outbox.Benchmarks.Scenarios;

/// <summary>A kind of figure. Samples belong to the instance, so two scenarios may use the same name.</summary>
internal sealed class Measure(string name, string unit)
{
    /// <summary>Shows whether the warm-up was long enough: it should be small beside the length of the run.</summary>
    public static readonly Measure Compiling = new("compiling while measured", "ms");

    public string Name => name;

    public string Unit => unit;

    /// <summary>The title of this measure's panel in the chart, if it has one.</summary>
    public string? Chart { get; init; }
}
