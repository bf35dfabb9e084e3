using Microsoft.Extensions.Logging;
using Outbox.Raising;
using Outbox.Storage;
using Outbox.Telemetry;

namespace Outbox.Execution;

/// <summary>Decides what a failure means: a retry and when, or death and why.</summary>
internal sealed class ErrorPolicy(ILogger logger)
{
    private const int LongestError = 16 * 1024;
    private const int LongestReason = 1024;

    private static readonly TimeSpan WaitAfterOutage = TimeSpan.FromSeconds(1);

    /// <summary>Crashes count as errors only once the request has also crashed a worker in isolation, which clears its neighbours.</summary>
    public static Result? JudgeCrashes(HeldRequest held)
    {
        var (errors, crashes) = (held.Request.Errors, held.Request.Crashes);
        if (crashes <= ClaimedRequest.CrashesBeforeIsolation || errors + crashes < held.Options.MaxErrors)
        {
            return null;
        }

        var reason = $"Its worker crashed or froze {crashes} times while holding it.";
        return Failed(held, OutcomeKind.Dead, new WorkerCrashedException(reason), reason, errors: errors + crashes);
    }

    public static Result Unreadable(HeldRequest held, Exception error) =>
        Failed(held, OutcomeKind.Dead, error, $"The payload does not fit {held.Route.Handler.Event.Type.Name}: {Describe(error, e => e.Message)}");

    /// <summary>The handler failed because the outbox's own database was away, which is not its error.</summary>
    public static Result Outage(HeldRequest held) => new(held, new Outcome(held.Request, OutcomeKind.Released, Delay: WaitAfterOutage));

    public Result TimedOut(HeldRequest held, Exception? error) =>
        Judge(held, new TimeoutException($"The handler did not finish within its timeout of {held.Options.Timeout}.", error));

    public Result Judge(HeldRequest held, Exception error)
    {
        if (error is UnavailableException)
        {
            return held.Ended(OutcomeKind.Released, Verdict.Failing);
        }

        // Blocking on a task wraps what the handler meant to say.
        var meant = error is AggregateException { InnerExceptions: [var only] } ? only : error;
        var errors = held.Request.Errors + 1;
        return (meant is PermanentException ? ErrorAction.Dead : meant is RetryAfterException ? ErrorAction.Retry : Classify(held, meant)) switch
        {
            ErrorAction.Ignore => Failed(held, OutcomeKind.Succeeded, error, errors: held.Request.Errors) with { Verdict = Verdict.Working },
            ErrorAction.Dead => Failed(held, OutcomeKind.Dead, error, $"The error is permanent: {Describe(meant, e => e.Message)}"),
            _ => (errors >= held.Options.MaxErrors
                ? Failed(held, OutcomeKind.Dead, error, $"It failed {errors} {(errors == 1 ? "time" : "times")}, and MaxErrors is {held.Options.MaxErrors}.")
                : Failed(held, OutcomeKind.Retry, error, delay: meant is RetryAfterException asked ? Backoff.Clamp(asked.Delay) : Delay(held, errors)))
                with
            { Verdict = meant is RefusedException ? Verdict.Working : Verdict.Failing },
        };
    }

    private static Result Failed(HeldRequest held, OutcomeKind kind, Exception error, string? reason = null, TimeSpan delay = default, int? errors = null)
    {
        var failure = new Failure(
            errors ?? (held.Request.Errors + 1),
            held.Options.MaxErrors,
            error.GetType().ToString(),
            Limits.Fit(Describe(error, e => e.ToString()), LongestError),
            reason is null ? null : Limits.Fit(reason, LongestReason))
        {
            FreesKey = kind == OutcomeKind.Dead && held.Options.SkipDead,
        };
        return new Result(held, new Outcome(held.Request, kind, failure, delay), error);
    }

    /// <summary>An exception's text is user code too, and may throw.</summary>
    private static string Describe(Exception error, Func<Exception, string?> text)
    {
        try
        {
            return text(error) ?? "";
        }
        catch (Exception)
        {
            return $"{error.GetType()} (its message could not be read)";
        }
    }

    private ErrorAction Classify(HeldRequest held, Exception error)
    {
        try
        {
            return held.Options.Classifier?.Invoke(error) ?? ErrorAction.Retry;
        }
        catch (Exception classifierError)
        {
            logger.CallbackFailed(classifierError, nameof(HandlerOptions.Classifier), held.Route.Handler.Name);
            return ErrorAction.Retry;
        }
    }

    private TimeSpan Delay(HeldRequest held, int errors)
    {
        try
        {
            return held.Options.Backoff.GetDelay(errors);
        }
        catch (Exception backoffError)
        {
            logger.CallbackFailed(backoffError, nameof(HandlerOptions.Backoff), held.Route.Handler.Name);
            return Backoff.Default.GetDelay(errors);
        }
    }
}

/// <summary>Stands for the error of a handler that took its process down, and so left no exception.</summary>
internal sealed class WorkerCrashedException(string message) : Exception(message);
