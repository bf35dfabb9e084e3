using System.Text.RegularExpressions;
using Npgsql;

namespace Outbox.Tests.Schema;

/// <summary>Holds the files in <c>sql/postgresql/routines</c> to what the migrations really create.</summary>
public sealed partial class RoutineFileTests() : StoreTest(StoreKind.PostgreSql)
{
    private const string Routines = "pg_proc where pronamespace = 'outbox'::regnamespace";

    private static readonly List<RoutineFile> Files = ReadFiles();

    public override async Task InitializeAsync()
    {
        await base.InitializeAsync();
        await Build().Services.MigrateOutboxAsync();
    }

    [Fact]
    public async Task Migrated_database_has_exactly_the_routines_of_the_files()
    {
        var migrated = await Db.LinesAsync($"select proname from {Routines}");
        var problems = migrated
            .Where(name => Files.Count(file => file.Name == name) != 1)
            .Select(name => $"outbox.{name} needs exactly one file, sql/postgresql/routines/<subject>/{name}.sql.")
            .ToList();

        foreach (var file in Files)
        {
            if (await FindDifferenceAsync(file) is { } difference)
            {
                problems.Add($"{file.Path} {difference}");
            }
        }

        Assert.True(problems.Count == 0, string.Join('\n', problems));
    }

    /// <summary>A file cannot say this, because grants are no part of a routine's definition.</summary>
    [Fact]
    public async Task Routine_that_runs_with_its_owners_rights_needs_a_grant()
    {
        var open = await Db.LinesAsync(
            $"select proname from {Routines} and prosecdef and has_function_privilege('public', oid, 'execute')"
        );

        Assert.True(open.Count == 0, $"Call outbox._publish in the migration for: {string.Join(", ", open)}.");
    }

    private async Task<string> FindDifferenceAsync(RoutineFile file)
    {
        if (!Regex.IsMatch(file.Sql, $@"^create or replace \w+ outbox\.{file.Name}\(", RegexOptions.Multiline))
        {
            return $"must hold the \"create or replace\" statement of outbox.{file.Name}.";
        }

        var readDefinitions = $"select pg_get_functiondef(oid) from {Routines} and proname = '{file.Name}'";
        var migrated = await Db.LinesAsync(readDefinitions);
        List<string> written;
        try
        {
            written = await Db.LinesAsync($"begin;\n{file.Sql}\n{readDefinitions}; rollback");
        }
        catch (PostgresException error)
        {
            return $"cannot be applied to the migrated database: {error.MessageText}.";
        }

        if (written.Count > 1)
        {
            return "has other arguments than the migrated routine. Keep them, or give the new routine a new name.";
        }

        return migrated.SelectMany(Tokens).SequenceEqual(written.SelectMany(Tokens))
            ? null
            : "differs from what the migrations create. Run scripts/sync-routines.";
    }

    /// <summary>Leaves out comments and white space, except inside quotes.</summary>
    private static IEnumerable<string> Tokens(string sql) =>
        Token()
            .Matches(sql)
            .Select(match => match.Value)
            .Where(token => !token.StartsWith("--", StringComparison.Ordinal));

    private static List<RoutineFile> ReadFiles()
    {
        var assembly = typeof(RoutineFileTests).Assembly;
        var paths = assembly.GetManifestResourceNames().Where(path => path.EndsWith(".sql", StringComparison.Ordinal));
        return [.. paths.Order().Select(Read)];

        RoutineFile Read(string path)
        {
            using var reader = new StreamReader(assembly.GetManifestResourceStream(path));
            return new RoutineFile(path, Path.GetFileNameWithoutExtension(path), reader.ReadToEnd());
        }
    }

    [GeneratedRegex("""--.*|(?:'[^']*')+|"[^"]*"|\w+|\S""")]
    private static partial Regex Token();

    private sealed record RoutineFile(string Path, string Name, string Sql);
}
