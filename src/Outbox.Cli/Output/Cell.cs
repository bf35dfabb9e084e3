using Spectre.Console;

namespace Outbox.Cli.Output;

/// <summary>
/// Text on one line, in one style. It is made safe here and is never read as markup, so nothing unsafe can be put on a
/// page.
/// </summary>
internal sealed class Cell(string? text, Style? style = null)
{
    public static readonly Style Bad = new(Color.Red);
    public static readonly Style Notable = new(Color.Yellow);
    public static readonly Style Good = new(Color.Green);
    public static readonly Style Strong = new(decoration: Decoration.Bold);
    public static readonly Style Faint = new(decoration: Decoration.Dim);

    public string Text { get; } = SafeText.Line(text ?? "-");

    public Style? Style => style;

    public int Width => Text.GetCellWidth();

    public static implicit operator Cell(string? text) => new(text);

    public static Cell Number(long number, Style? unlessZero = null) =>
        new(Words.Number(number), number == 0 ? null : unlessZero);

    /// <summary>Cuts the text short, with an ellipsis, if it is wider than <paramref name="width"/>.</summary>
    public Cell Cut(int width)
    {
        if (Width <= width)
        {
            return this;
        }

        var used = 0;
        var kept = Text.EnumerateRunes()
            .TakeWhile(letter =>
            {
                used += letter.ToString().GetCellWidth();
                return used < width;
            });
        return new Cell($"{string.Concat(kept)}…", style);
    }
}
