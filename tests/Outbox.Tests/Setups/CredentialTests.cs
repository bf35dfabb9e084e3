using System.Data.Common;
using Microsoft.EntityFrameworkCore;
using Microsoft.EntityFrameworkCore.Diagnostics;
using Microsoft.Extensions.Diagnostics.HealthChecks;
using Npgsql;

namespace Outbox.Tests.Setups;

/// <summary>The password is in no connection string, and changes while the host runs.</summary>
public sealed class CredentialTests(CredentialTests.PasswordServer server)
    : IClassFixture<CredentialTests.PasswordServer>
{
    [Theory]
    [InlineData("provider")]
    [InlineData("async_provider")]
    [InlineData("interceptor")]
    [InlineData("async_interceptor")]
    public async Task Rotating_password_reaches_every_connection(string role)
    {
        await using var db = await TestDatabase.CreateAsync(StoreKind.PostgreSql, server.Postgres.ConnectionString);
        var (password, withoutPassword) = ("first", db.With($"Username={role}"));
        await db.ExecuteAsync(
            $"create role {role} login password '{password}'; create schema outbox authorization {role}"
        );
        await Assert.ThrowsAnyAsync<NpgsqlException>(new NpgsqlConnection(withoutPassword).OpenAsync);
        var asyncOnly = role.StartsWith("async", StringComparison.Ordinal);
        await using var source = new NpgsqlDataSourceBuilder(withoutPassword)
            .UsePasswordProvider(_ => asyncOnly ? throw new NotSupportedException() : password, (_, _) => new(password))
            .Build();
        var interceptor = new AddPassword(() => $"{withoutPassword};Password={password}", asyncOnly);
        await using var app = await new TestApp(db, EveryKindOfWork.Subscribe, ShopShorthand.AddHealthChecks, options =>
            _ = role.EndsWith("provider", StringComparison.Ordinal)
                ? options.UseNpgsql(source)
                : options.UseNpgsql(withoutPassword).AddInterceptors(interceptor)
        ).StartHostAsync();
        await EveryKindOfWork.AssertRunsAsync(app, db);

        password = "second";
        await db.ExecuteAsync($"alter role {role} password '{password}'");
        await db.ExecuteAsync($"select pg_terminate_backend(pid) from pg_stat_activity where usename = '{role}'");
        await app.WaitForLogAsync("heartbeat failed");
        await db.ExecuteAsync("select outbox.raise('OrderShipped', '{}')");

        await db.WaitUntilIdleAsync();
        await app.WaitForHealthAsync(HealthStatus.Healthy);
    }

    /// <summary>A server that asks every role but its administrator for a password.</summary>
    public sealed class PasswordServer : IAsyncLifetime
    {
        private readonly string _rules = Path.Combine(Path.GetTempPath(), $"outbox-hba-{Guid.NewGuid():N}.conf");

        public LocalPostgres Postgres { get; private set; }

        public async Task InitializeAsync()
        {
            await File.WriteAllLinesAsync(
                _rules,
                ["host all postgres 127.0.0.1/32 trust", "host all all 127.0.0.1/32 scram-sha-256"]
            );
            Postgres = await LocalPostgres.CreateAsync("fsync=off", $"hba_file={_rules}");
        }

        public async Task DisposeAsync()
        {
            await Postgres.DisposeAsync();
            File.Delete(_rules);
        }
    }

    private sealed class AddPassword(Func<string> connectionString, bool asyncOnly) : DbConnectionInterceptor
    {
        public override InterceptionResult ConnectionOpening(
            DbConnection connection,
            ConnectionEventData eventData,
            InterceptionResult result
        )
        {
            connection.ConnectionString = asyncOnly
                ? throw new InvalidOperationException("Open asynchronously.")
                : connectionString();
            return result;
        }

        public override ValueTask<InterceptionResult> ConnectionOpeningAsync(
            DbConnection connection,
            ConnectionEventData eventData,
            InterceptionResult result,
            CancellationToken cancellationToken = default
        )
        {
            connection.ConnectionString = connectionString();
            return new(result);
        }
    }
}
