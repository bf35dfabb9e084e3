using System.Net.Sockets;
using Outbox.PostgreSql;

namespace Outbox.Tests.Faults;

public sealed class DatabaseErrorsTests
{
    [Fact]
    public void Socket_that_failed_under_an_http_call_is_not_taken_for_a_database_outage()
    {
        var refused = new SocketException((int)SocketError.ConnectionRefused);

        Assert.True(new PostgreSqlErrors().MayBeOutage(new InvalidOperationException("", refused)));
        Assert.False(
            new PostgreSqlErrors().MayBeOutage(new InvalidOperationException("", new HttpRequestException("", refused)))
        );
    }
}
