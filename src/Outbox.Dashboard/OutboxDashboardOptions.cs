namespace Outbox;

/// <summary>Settings of one dashboard. They are read once, when it is mapped.</summary>
public sealed class OutboxDashboardOptions
{
    internal OutboxDashboardOptions() { }

    /// <summary>
    /// Where it is served, below the application's path base. It starts with a slash. The default is <c>/outbox</c>.
    /// </summary>
    public string Path { get; set; } = "/outbox";

    /// <summary>
    /// The name of the authorization policy that every request must meet. By default there is none, and the dashboard
    /// admits everyone in the Development environment and nobody in any other.
    /// </summary>
    public string? AuthorizationPolicy { get; set; }

    /// <summary>Hides every action and refuses every change. The default is off.</summary>
    public bool ReadOnly { get; set; }

    /// <summary>
    /// The <c>DbContext</c> type whose outbox is shown. The default is the first that was given to <c>AddOutbox</c>.
    /// </summary>
    public Type? ContextType { get; set; }
}
