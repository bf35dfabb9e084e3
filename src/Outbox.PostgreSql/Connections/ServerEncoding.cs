using System.Collections.Concurrent;
using System.Data.Common;
using System.Text;
using Npgsql;
using Outbox.Common;
using Outbox.Storage;

namespace Outbox.PostgreSql;

/// <summary>A database encoding of one byte for each character, which cannot hold most of Unicode.</summary>
internal sealed class ServerEncoding
{
    private static readonly ConcurrentDictionary<string, ServerEncoding?> ByName = new();

    /// <summary>The ISO 8859 parts that PostgreSQL calls LATIN1 to LATIN10.</summary>
    private static readonly int[] LatinParts = [1, 2, 3, 4, 9, 10, 13, 14, 15, 16];

    private readonly HashSet<char> _beyondAscii;

    private ServerEncoding(Encoding? encoding)
    {
        byte[] upperHalf = [.. Enumerable.Range(128, 128).Select(code => (byte)code)];
        var characters = encoding?.GetString(upperHalf) ?? "";

        // .NET fills the gaps of a code page with control and private characters, which the server refuses.
        _beyondAscii = [.. characters.Where(character => !char.IsControl(character) && character < '\uE000')];
    }

    /// <summary>Null for UTF-8, and for the other encodings whose text is best sent as it is.</summary>
    public static ServerEncoding? Of(DbConnection? openConnection)
    {
        var name = (openConnection as NpgsqlConnection)?.PostgresParameters.GetValueOrDefault("server_encoding");
        return name is null or "UTF8" ? null : ByName.GetOrAdd(name, Create);
    }

    /// <summary>Writes what the encoding lacks as <c>\u2192</c>. JSON keeps its meaning.</summary>
    public string Escape(string text) =>
        TextEscapes.Escape(text, character => char.IsAscii(character) || _beyondAscii.Contains(character));

    public RaisedEvent Escape(RaisedEvent raised) =>
        raised with
        {
            Data = Ascii.IsValid(raised.Data)
                ? raised.Data
                : Encoding.UTF8.GetBytes(Escape(Encoding.UTF8.GetString(raised.Data))),
            Headers = raised.Headers is null ? null : Escape(raised.Headers),
        };

    private static ServerEncoding? Create(string name)
    {
        var standardName = name switch
        {
            ['L', 'A', 'T', 'I', 'N', .. var digits] when int.TryParse(digits, out var number) =>
                $"iso-8859-{LatinParts[number - 1]}",
            ['I', 'S', 'O', ..] => name.Replace('_', '-'),
            "WIN866" => "cp866",
            ['W', 'I', 'N', .. var codePage] => $"windows-{codePage}",
            ['K', 'O', 'I', '8', var variant] => $"koi8-{variant}",
            _ => null,
        };
        return standardName switch
        {
            null => null,
            "iso-8859-1" => new ServerEncoding(Encoding.Latin1),
            _ => new ServerEncoding(CodePagesEncodingProvider.Instance.GetEncoding(standardName)),
        };
    }
}
