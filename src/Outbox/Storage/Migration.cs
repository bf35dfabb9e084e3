using System.Globalization;
using System.Reflection;

namespace Outbox.Storage;

/// <summary>
/// One numbered SQL file. Each records itself in the migration table, so running it by hand has the same result.
/// </summary>
internal sealed record Migration(int Version, string FileName, string Sql)
{
    public static IReadOnlyList<Migration> EmbeddedIn(Assembly assembly) =>
        [
            .. assembly
                .GetManifestResourceNames()
                .Where(name => name.EndsWith(".sql", StringComparison.Ordinal))
                .Select(name =>
                {
                    using var reader = new StreamReader(assembly.GetManifestResourceStream(name)!);
                    return new Migration(
                        int.Parse(name.Split('_')[0], CultureInfo.InvariantCulture),
                        name,
                        reader.ReadToEnd()
                    );
                })
                .OrderBy(migration => migration.Version),
        ];
}
