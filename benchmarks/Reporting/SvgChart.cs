using System.Xml.Linq;
using Outbox.Benchmarks.Contenders;
using Outbox.Benchmarks.Running;
using Outbox.Benchmarks.Scenarios;

namespace Outbox.Benchmarks.Reporting;

/// <summary>
/// A panel of bars for each charted measure: the median, with a line from the lowest round to the highest.
/// </summary>
internal static class SvgChart
{
    private const int PanelWidth = 460;
    private const int LabelWidth = 150;
    private const int BarWidth = 230;
    private const int RowHeight = 26;
    private const int Margin = 16;

    // The chart paints its own background, since a page's theme need not match the one that the browser reports.
    private const string Style = """
        svg { font: 13px system-ui, sans-serif }
        .card { fill: #ffffff; stroke: #d1d9e0 }
        text { fill: #1f2328 }
        line { stroke: #1f2328 }
        .title { font-weight: 600 }
        .ours { fill: #3b82f6 }
        .other { fill: #9aa4af }
        @media (prefers-color-scheme: dark) {
          .card { fill: #0d1117; stroke: #3d444d }
          text { fill: #e6edf3 }
          line { stroke: #e6edf3 }
          .other { fill: #656c76 }
        }
        """;

    private static readonly XNamespace Svg = "http://www.w3.org/2000/svg";

    /// <summary>Returns null when no charted measure was taken.</summary>
    public static string? Render(Results results)
    {
        var measures = results.Samples.Select(s => s.Measure).Where(m => m.Chart is not null).Distinct().ToList();
        if (measures.Count == 0)
        {
            return null;
        }

        var panelHeight = (measures.Max(m => Bars(results.Figures, m).Count) + 2) * RowHeight;
        var (width, height) = (
            Math.Min(2, measures.Count) * PanelWidth,
            ((measures.Count + 1) / 2 * panelHeight) + Margin
        );
        return Element(
                "svg",
                [("viewBox", $"0 0 {width} {height}"), ("width", width), ("height", height), ("role", "img")],
                Element("title", [], "Benchmark medians by contender"),
                Element("style", [], Style),
                Element(
                    "rect",
                    [("class", "card"), ("x", 0.5), ("y", 0.5), ("width", width - 1), ("height", height - 1), ("rx", 6)]
                ),
                measures.Select(
                    (measure, i) =>
                        Element(
                            "g",
                            [("transform", $"translate({i % 2 * PanelWidth} {Margin + (i / 2 * panelHeight)})")],
                            Panel(results.Figures, measure)
                        )
                )
            ) + "\n";
    }

    private static List<(Contender Contender, Spread Spread)> Bars(Figures figures, Measure measure) =>
        [
            .. from contender in Contender.All
            let spread = figures.SpreadOf(measure, contender)
            where spread is not null
            select (contender, spread),
        ];

    private static IEnumerable<XElement> Panel(Figures figures, Measure measure)
    {
        var bars = Bars(figures, measure);
        var scale = BarWidth / bars.Max(bar => bar.Spread.Max);
        double X(double value) => Math.Round(LabelWidth + (value * scale), 1);

        yield return Element(
            "text",
            [("class", "title"), ("x", Margin), ("y", 14)],
            $"{measure.Chart}, {measure.Unit}"
        );
        foreach (var (row, (contender, spread)) in bars.Index())
        {
            var y = (row + 1) * RowHeight;
            var colour = contender == Contender.Outbox ? "ours" : "other";
            yield return Element(
                "text",
                [("x", LabelWidth - 8), ("y", y + 14), ("text-anchor", "end")],
                contender.Name
            );
            yield return Element(
                "rect",
                [
                    ("class", colour),
                    ("x", LabelWidth),
                    ("y", y),
                    ("width", Math.Round(spread.Median * scale, 1)),
                    ("height", 18),
                ]
            );
            yield return Element("line", [("x1", X(spread.Min)), ("x2", X(spread.Max)), ("y1", y + 9), ("y2", y + 9)]);
            yield return Element("text", [("x", X(spread.Max) + 6), ("y", y + 14)], Numbers.Format(spread.Median));
        }
    }

    private static XElement Element(string name, (string Name, object Value)[] attributes, params object[] content) =>
        new(Svg + name, attributes.Select(a => new XAttribute(a.Name, a.Value)), content);
}
