using Microsoft.Extensions.Logging;
using Outbox.Common;
using Outbox.Handlers;
using Outbox.Leases;
using Outbox.Recording;
using Outbox.Storage;
using Outbox.Telemetry;

namespace Outbox.Running;

/// <summary>Decides what a failure means: a retry and when, or death and why.</summary>
internal sealed class ErrorPolicy(ILogger logger)
{
    private const int LongestError = 16 * 1024;
    private const int LongestReason = 1024;

    private static readonly TimeSpan WaitAfterOutage = TimeSpan.FromSeconds(1);

    /// <summary>
    /// Crashes count as errors only once the request has also crashed a worker in isolation, which clears its
    /// neighbours.
    /// </summary>
    public static RunResult? JudgeCrashes(HeldRequest held)
    {
        var (errors, crashes) = (held.Request.Errors, held.Request.Crashes);
        if (crashes <= ClaimedRequest.CrashesBeforeIsolation || errors + crashes < held.Options.MaxErrors)
        {
            return null;
        }

        var reason = $"Its worker crashed or froze {crashes} times while holding it.";
        return Failed(held, OutcomeKind.Dead, new WorkerCrashedException(reason), reason, errors: errors + crashes);
    }

    public static RunResult Unreadable(HeldRequest held, Exception error) =>
        Failed(
            held,
            OutcomeKind.Dead,
            error,
            $"The payload does not fit {held.Route.Handler.Event.Type.Name}: {Describe(error, e => e.Message)}"
        );

    /// <summary>The handler failed because the outbox's own database was away, which is not its error.</summary>
    public static RunResult Outage(HeldRequest held) =>
        new(held, new Outcome(held.Request, OutcomeKind.Released, Delay: WaitAfterOutage));

    /// <summary>The fence makes this release do nothing, unless the handler's own failed to commit.</summary>
    public static RunResult Postponed(HeldRequest held, PostponedException postponed) =>
        Outage(held) with
        {
            Exception = postponed,
        };

    public RunResult TimedOut(HeldRequest held, Exception? error) =>
        Judge(
            held,
            new TimeoutException($"The handler did not finish within its timeout of {held.Options.Timeout}.", error)
        );

    public RunResult Judge(HeldRequest held, Exception error)
    {
        if (error is UnavailableException)
        {
            return RunResult.Of(held, OutcomeKind.Released, CircuitEvidence.Failing);
        }

        // Blocking on a task wraps what the handler meant to say.
        var meant = error is AggregateException { InnerExceptions: [var only] } ? only : error;
        var action = meant switch
        {
            PermanentException => ErrorAction.Dead,
            RetryAfterException => ErrorAction.Retry,
            _ => Classify(held, meant),
        };
        return action switch
        {
            ErrorAction.Ignore => Ignored(held, error),
            ErrorAction.Dead => Failed(
                held,
                OutcomeKind.Dead,
                error,
                $"The error is permanent: {Describe(meant, e => e.Message)}"
            ),
            _ => SpendError(held, error, meant),
        };
    }

    private static RunResult Ignored(HeldRequest held, Exception error)
    {
        var result = Failed(held, OutcomeKind.Succeeded, error, errors: held.Request.Errors);
        return result with { Evidence = CircuitEvidence.Working };
    }

    private RunResult SpendError(HeldRequest held, Exception error, Exception meant)
    {
        var errors = held.Request.Errors + 1;
        RunResult result;
        if (errors >= held.Options.MaxErrors)
        {
            var times = errors == 1 ? "time" : "times";
            result = Failed(
                held,
                OutcomeKind.Dead,
                error,
                $"It failed {errors} {times}, and MaxErrors is {held.Options.MaxErrors}."
            );
        }
        else
        {
            var delay = meant is RetryAfterException asked ? Backoff.Clamp(asked.Delay) : Delay(held, errors);
            result = Failed(held, OutcomeKind.Retry, error, delay: delay);
        }

        return result with
        {
            Evidence = meant is RefusedException ? CircuitEvidence.Working : CircuitEvidence.Failing,
        };
    }

    private static RunResult Failed(
        HeldRequest held,
        OutcomeKind kind,
        Exception error,
        string? reason = null,
        TimeSpan delay = default,
        int? errors = null
    )
    {
        var failure = new Failure(
            errors ?? (held.Request.Errors + 1),
            held.Options.MaxErrors,
            error.GetType().ToString(),
            InputLimits.Fit(Describe(error, e => e.ToString()), LongestError),
            reason is null ? null : InputLimits.Fit(reason, LongestReason)
        )
        {
            FreesKey = kind == OutcomeKind.Dead && held.Options.SkipDead,
        };
        return new RunResult(held, new Outcome(held.Request, kind, failure, delay), error);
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
