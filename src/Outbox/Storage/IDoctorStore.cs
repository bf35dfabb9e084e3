namespace Outbox.Storage;

/// <summary>Looks for conditions of the database itself that slow an outbox down. It changes nothing.</summary>
internal interface IDoctorStore
{
    /// <summary>
    /// At least one finding for each check. A transaction is old once it has been open for <paramref name="maxAge"/>.
    /// </summary>
    Task<IReadOnlyList<Finding>> ExamineAsync(TimeSpan maxAge, CancellationToken cancellationToken);
}

internal enum Severity
{
    Ok,
    Warning,
    Problem,
}

/// <summary>What one check saw and, if that is not in order, what to do about it.</summary>
internal sealed record Finding(string Check, Severity Severity, string Message, string? Advice = null)
{
    public static IReadOnlyList<Finding> OrOk(string check, string message, IEnumerable<Finding> findings) =>
        [.. findings.DefaultIfEmpty(new Finding(check, Severity.Ok, message))];
}
