namespace Outbox;

/// <summary>
/// Settings of one schedule. Values under <c>Outbox:Schedules:&lt;name&gt;</c> in configuration override those set in
/// code.
/// </summary>
public sealed class ScheduleOptions
{
    internal ScheduleOptions(string expression) => Expression = expression;

    /// <summary>
    /// A cron expression of five or six fields, a macro such as <c>@daily</c>, or an interval such as <c>@every
    /// 15m</c>.
    /// </summary>
    public string Expression { get; set; }

    /// <summary>
    /// The time zone that a cron expression is read in, such as <c>Europe/Amsterdam</c>. The default is <c>UTC</c>.
    /// </summary>
    public string TimeZone { get; set; } = "UTC";

    /// <summary>Whether it ticks. The default is on.</summary>
    public bool Enabled { get; set; } = true;

    internal ScheduleOptions Copy() => (ScheduleOptions)MemberwiseClone();
}
