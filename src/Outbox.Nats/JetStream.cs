using System.Text.Json;
using Microsoft.Extensions.DependencyInjection;
using NATS.Client.Core;
using NATS.Client.JetStream;
using NATS.Client.JetStream.Models;
using Outbox.Relaying;

namespace Outbox.Nats;

/// <summary>What the relay and the inbox both ask of the server.</summary>
internal static class JetStream
{
    private const int StreamNameInUse = 10058;

    /// <summary>
    /// Codes that the server gives status 500, though they mean that the settings are wrong: consumer, stream and
    /// stream update.
    /// </summary>
    private static readonly int[] InvalidSettings = [10012, 10052, 10069, 10074];

    public static Binding Binding { get; } = new("ce-", "ce-datacontenttype", PercentEncoded: true);

    public static async Task<INatsJSContext> ConnectAsync(
        Func<IServiceProvider, INatsJSContext>? client,
        IServiceProvider services,
        CancellationToken cancellationToken
    )
    {
        var context = client?.Invoke(services)
            ?? services.GetService<INatsJSContext>()
            ?? new NatsJSContext(
                services.GetService<INatsConnection>()
                    ?? services.GetService<INatsClient>()?.Connection
                    ?? throw new OutboxException(
                        "No NATS client is registered. Register an INatsConnection as a singleton, or set Client."
                    )
            );

        // The client would hold every request until it has reconnected.
        if (context.Connection.ConnectionState == NatsConnectionState.Reconnecting)
        {
            throw new NatsException("The client has lost its connection, and is reconnecting.");
        }

        await context.Connection.ConnectAsync().AsTask().WaitAsync(cancellationToken);
        return context;
    }

    /// <summary>
    /// A new subject for replies. The client's own inboxes share a subscription that takes no wildcard or delivery.
    /// </summary>
    public static string NewInbox(INatsConnection connection) =>
        $"{connection.Opts.InboxPrefix}.{Nuid.NewNuid()}".TrimStart('.');

    /// <summary>Returns null if the server says that there is no such thing.</summary>
    public static async Task<T?> FindAsync<T>(ValueTask<T> request)
        where T : class
    {
        try
        {
            return await request;
        }
        catch (NatsJSApiException error) when (error.Error.Code == 404)
        {
            return null;
        }
    }

    /// <summary>Creates the stream, or updates it if <paramref name="configure"/> changes anything.</summary>
    public static async Task<StreamConfig> ProvisionAsync(
        INatsJSContext context,
        string stream,
        Action<StreamConfig> configure,
        CancellationToken cancellationToken
    )
    {
        var existing = (await FindAsync(context.GetStreamAsync(stream, cancellationToken: cancellationToken)))
            ?.Info
            .Config;
        var config = existing ?? new StreamConfig(stream, []);
        var before = JsonSerializer.Serialize(config);
        configure(config);
        try
        {
            return existing is null ? (await context.CreateStreamAsync(config, cancellationToken)).Info.Config
                : JsonSerializer.Serialize(config) != before
                    ? (await context.UpdateStreamAsync(config, cancellationToken)).Info.Config
                : config;
        }
        catch (NatsJSApiException error) when (existing is null && error.Error.ErrCode == StreamNameInUse)
        {
            // Another process created it first, with other settings.
            return await ProvisionAsync(context, stream, configure, cancellationToken);
        }
        catch (NatsJSApiException error) when (IsWrongSettings(error))
        {
            throw new OutboxException(
                $"The server refused the settings of the stream '{stream}': {error.Error.Description}.",
                error
            );
        }
    }

    /// <summary>Code 10005, no suitable peers, is a 400 that passes when a node returns.</summary>
    public static bool IsWrongSettings(NatsJSApiException error) =>
        (error.Error.Code == 400 && error.Error.ErrCode != 10005) || InvalidSettings.Contains(error.Error.ErrCode);
}
