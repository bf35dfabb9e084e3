using Npgsql;

namespace Outbox.PostgreSql;

internal static class Unpooled
{
    /// <summary>
    /// The settings for a clone of the application's connection that is outside its pool and its ambient transaction.
    /// </summary>
    public static NpgsqlConnectionStringBuilder SettingsOf(NpgsqlConnection connection)
    {
        var settings = new NpgsqlConnectionStringBuilder(connection.ConnectionString)
        {
            Pooling = false,
            Multiplexing = false,
            Enlist = false,
        };
        if (settings.Host?.Contains(',', StringComparison.Ordinal) == true)
        {
            // The connection string that Npgsql shows has lost its target. And a host that has failed is asked again
            // each time, since passing over it for ten seconds would cost the worker its lease.
            settings.TargetSessionAttributes = "read-write";
            settings.HostRecheckSeconds = 0;
        }

        return settings;
    }
}
