using Spectre.Console;
using Spectre.Console.Rendering;

namespace Outbox.Cli.Output;

/// <summary>
/// What a command shows. Columns never wrap, so that an id or a name can always be copied and a row can be grepped.
/// </summary>
internal sealed class Page
{
    private const int Gap = 2;

    private readonly List<Func<int, IEnumerable<Cell[]>>> _parts = [];

    public Page Line(string text, Style? style = null) => AddLine([new Cell(text, style)]);

    public Page Line(Cell start, Cell rest) => AddLine([start, rest]);

    /// <summary>An empty line, unless the page is empty.</summary>
    public Page Space() => _parts.Count == 0 ? this : Line("");

    public Page Heading(string text) => Space().Line(text, Cell.Strong);

    /// <summary>Text of several lines. It is indented, so that it cannot pass for the tool's own.</summary>
    public Page Block(string text) =>
        Add(_ =>
            text.TrimEnd()
                .Replace("\r\n", "\n", StringComparison.Ordinal)
                .Split('\n')
                .Select(line => new Cell[] { $"  {line.Replace('\t', ' ')}" })
        );

    /// <summary>Names and values, without those that have no value.</summary>
    public Page Facts(params (string Name, string? Value)[] facts)
    {
        var width = facts.Max(fact => fact.Name.Length) + Gap;
        return Add(_ =>
            facts
                .Where(fact => fact.Value is not null)
                .Select(fact => new Cell[] { new($"  {fact.Name.PadRight(width)}", Cell.Faint), fact.Value })
        );
    }

    /// <summary>
    /// A table whose last column goes on a line of its own where it does not fit, since the end of an error is often
    /// its cause.
    /// </summary>
    public Page Table(string[] headers, IEnumerable<Cell[]> body)
    {
        List<Cell[]> rows =
        [
            [.. headers.Select(header => new Cell(header, Cell.Faint))],
            .. body,
        ];
        var widths = headers.Select((_, column) => rows.Max(row => row[column].Width)).ToArray();
        return Add(screenWidth => rows.SelectMany(row => LayOutRow(row, widths, screenWidth)));
    }

    public IEnumerable<Cell[]> Lines(int width) => _parts.SelectMany(part => part(width));

    /// <summary>
    /// A page that is redrawn in place must <paramref name="crop"/> its lines, since a wrapped one would leave a trail.
    /// </summary>
    public IRenderable Draw(int width, bool crop = false) =>
        new Drawing(crop ? Lines(width - 1).Select(line => Crop(line, width - 1)) : Lines(width));

    private static Cell[] Crop(Cell[] line, int room)
    {
        var kept = new List<Cell>();
        for (var i = 0; i < line.Length && room > 0; room -= line[i++].Width)
        {
            kept.Add(line[i].Cut(room));
        }

        return [.. kept];
    }

    private static Cell[][] LayOutRow(Cell[] row, int[] widths, int screenWidth)
    {
        Cell[] padded = [.. row[..^1].Select((cell, column) => Pad(cell, widths[column] + Gap))];
        var last = row[^1];
        var room = screenWidth - widths[..^1].Sum(width => width + Gap);
        if (last.Width <= room)
        {
            Cell[] wholeRow = [.. padded, last];
            return [wholeRow];
        }

        return [padded, ["  ", last]];
    }

    private static Cell Pad(Cell cell, int width) => new(cell.Text + new string(' ', width - cell.Width), cell.Style);

    private Page AddLine(Cell[] line) => Add(_ => [line]);

    private Page Add(Func<int, IEnumerable<Cell[]>> part)
    {
        _parts.Add(part);
        return this;
    }

    /// <summary>
    /// Leaves long lines to the terminal, which wraps them without breaking a command that is copied.
    /// </summary>
    private sealed class Drawing(IEnumerable<Cell[]> lines) : Renderable
    {
        protected override IEnumerable<Segment> Render(RenderOptions options, int maxWidth) =>
            lines.SelectMany(line =>
                line.Select(cell => new Segment(cell.Text, cell.Style ?? Style.Plain)).Append(Segment.LineBreak)
            );
    }
}
