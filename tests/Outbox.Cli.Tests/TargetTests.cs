using Npgsql;
using Outbox.Cli.Connecting;

namespace Outbox.Cli.Tests;

/// <summary>Reading the database's address. Nothing here connects.</summary>
public sealed class TargetTests
{
    [Theory]
    [InlineData(
        "postgres://a%40b:p%2F%3F%23%25+%C3%AB@db:6432/my%20shop",
        "Host=db;Port=6432;Username=a@b;Password=p/?#%+ë;Database=my shop"
    )]
    [InlineData("POSTGRESQL://app:p@s:s;w@db", "Host=db;Username=app;Password='p@s:s;w'")]
    [InlineData(
        "postgres://db/shop?user=a@b&sslmode=verify-full&connect_timeout=3&options=-c%20jit%3Doff",
        "Host=db;Database=shop;Username=a@b;SSL Mode=VerifyFull;Timeout=3;Options=-c jit=off"
    )]
    [InlineData(
        "postgres://one:1,two:2/shop?target_session_attrs=read-write",
        "Host=one:1,two:2;Database=shop;Target Session Attributes=read-write"
    )]
    [InlineData("postgres://[::1]:6432/shop", "Host=[::1]:6432;Database=shop")]
    [InlineData("postgres:///shop?host=%2Fsockets", "Host=/sockets;Database=shop")]
    [InlineData(@"host=db dbname=shop password='a \'b'", "Host=db;Database=shop;Password=\"a 'b\"")]
    [InlineData("\"Server=db;User Id=app;Password='a;b'\"", "Host=db;Username=app;Password='a;b'")]
    public void Each_form_gives_the_same_settings(string text, string expected)
    {
        static IEnumerable<string> Settings(string connectionString) =>
            new NpgsqlConnectionStringBuilder(connectionString) { ApplicationName = "outbox" }
                .ConnectionString.Split(';')
                .Order();

        Assert.Equal(Settings(expected), Settings(Target.Parse("env:DB", _ => text).ConnectionString));
    }

    [Theory]
    [InlineData("postgres://app:hun/ter2@db/shop")]
    [InlineData("postgres://app:123/hunter2@db/shop")]
    [InlineData("postgres://app:123?hunter2=x@db/shop")]
    [InlineData("postgres://app:hunter2")]
    [InlineData("postgres://app:hunter2@db:port/shop")]
    [InlineData("postgres://app:hunter2@db/shop?sslmod=require")]
    [InlineData("postgres://app:hunter2@db/shop?sslmode=sometimes")]
    [InlineData("postgres:/app:hunter2@db/shop")]
    [InlineData("mysql://app:hunter2@db/shop")]
    [InlineData("app:hunter2@db/shop")]
    [InlineData("Host=db;Password=a;hunter2")]
    [InlineData("Host=db;Password=a;hunter2=b")]
    [InlineData("Host=db;Username=app Password=hunter2")]
    [InlineData("Host=db,Password=hunter2")]
    [InlineData("Host=db;Port=x;Password=hunter2")]
    [InlineData("Data Source=db;User Id=app;Password=hunter2")]
    public void Unreadable_address_is_refused_without_its_password(string text)
    {
        var error = Assert.Throws<ToolException>(() => Target.Parse(text, _ => null));

        Assert.Equal(ExitCode.BadInput, error.Code);
        Assert.DoesNotContain("ter2", error.Message);
    }

    [Theory]
    [InlineData("status", "postgres://app:hunter2@db/shop")]
    [InlineData("status", "--databse=Host=db;Password=hunter2")]
    [InlineData("status", "--password", "hunter2")]
    [InlineData("dead", "show", "postgres://app:hunter2@db/shop")]
    [InlineData("changes", "--limit=postgres://app:hunter2@db/shop")]
    public async Task Password_in_the_wrong_place_is_not_repeated(params string[] arguments) =>
        Assert.DoesNotContain("hunter2", (await new CliRun().RunAsync(arguments)).Expect(ExitCode.BadInput).Error);
}
