using System.Globalization;
using System.Text;
using System.Text.Encodings.Web;
using System.Text.Unicode;
using Outbox.Dashboard.Hosting;

namespace Outbox.Dashboard.Rendering;

/// <summary>
/// The base of the compiled Razor views, with the few methods that their generated code calls. It needs no services.
/// Every value is encoded: there is no way to write one as markup.
/// </summary>
internal abstract class View
{
    private static readonly HtmlEncoder Encoder = HtmlEncoder.Create(UnicodeRanges.All);

    private StringBuilder _output = null!;
    private (int Start, string Suffix, int Parts) _attribute;

    protected Visit Visit { get; private set; } = null!;

    protected Links Links => Visit.Links;

    protected bool CanChange => !Visit.Site.ReadOnly;

    public abstract Task ExecuteAsync();

    public string Render(Visit visit)
    {
        var output = new StringBuilder();
        RenderInto(output, visit);
        return output.ToString();
    }

    protected void WriteLiteral(string markup) => _output.Append(markup);

    protected void Write(object? value)
    {
        if (value is View part)
        {
            part.RenderInto(_output, Visit);
        }
        else
        {
            _output.Append(Encoder.Encode(Convert.ToString(value, CultureInfo.InvariantCulture) ?? ""));
        }
    }

    protected void BeginWriteAttribute(
        string name,
        string prefix,
        int prefixOffset,
        string suffix,
        int suffixOffset,
        int parts
    )
    {
        _attribute = (_output.Length, suffix, parts);
        _output.Append(prefix);
    }

    /// <summary>As usual in Razor, an attribute whose whole value is null or false is left out.</summary>
    protected void WriteAttributeValue(
        string prefix,
        int prefixOffset,
        object? value,
        int valueOffset,
        int valueLength,
        bool isLiteral
    )
    {
        if (_attribute.Parts == 1 && value is null or false)
        {
            _output.Length = _attribute.Start;
            _attribute.Suffix = "";
        }
        else if (isLiteral)
        {
            _output.Append(prefix).Append(value);
        }
        else
        {
            _output.Append(prefix);
            Write(value);
        }
    }

    protected void EndWriteAttribute() => _output.Append(_attribute.Suffix);

    /// <summary>Views are given their data and await nothing, so the task is already complete.</summary>
    private void RenderInto(StringBuilder output, Visit visit)
    {
        _output = output;
        Visit = visit;
        ExecuteAsync().GetAwaiter().GetResult();
    }
}

/// <summary>A view of one value.</summary>
internal abstract class View<TModel> : View
{
    public required TModel Model { get; init; }
}
