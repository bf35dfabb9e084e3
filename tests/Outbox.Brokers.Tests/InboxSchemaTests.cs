namespace Outbox.Brokers.Tests;

public sealed class InboxSchemaTests() : StoreTest(StoreKind.PostgreSql)
{
    [Fact]
    public async Task Role_that_ran_workers_before_the_upgrade_may_keep_positions()
    {
        var role = $"worker_{Guid.NewGuid():N}";
        await Db.ExecuteAsync($"create role {role}");
        Own(new Cleanup(() => Db.ExecuteAsync($"drop owned by {role}; drop role {role}")));
        var store = typeof(PostgreSqlOutboxBuilderExtensions).Assembly;
        var files = store.GetManifestResourceNames().Order(StringComparer.Ordinal).ToList();
        var upgrade = files.FindIndex(file => file.Contains("009_", StringComparison.Ordinal));
        async Task ApplyAsync(IEnumerable<string> migrations)
        {
            foreach (var file in migrations)
            {
                using var sql = new StreamReader(store.GetManifestResourceStream(file));
                await Db.ExecuteAsync(await sql.ReadToEndAsync());
            }
        }

        await ApplyAsync(files[..upgrade]);
        await Db.ExecuteAsync($"grant select, insert, update, delete on all tables in schema outbox to {role}");
        await ApplyAsync([files[upgrade]]);

        Assert.Equal(
            "True",
            await Db.LineAsync(
                $"""
                select bool_and(has_table_privilege('{role}', 'outbox.inbox_position', privilege))
                from unnest(array['select', 'insert', 'update']) privilege
                """
            )
        );
    }
}
