using System.Runtime.CompilerServices;
using Microsoft.EntityFrameworkCore.Storage;

namespace Outbox.Raising;

/// <summary>One call of a delegate by an execution strategy. The first has the number 0.</summary>
internal readonly record struct StrategyAttempt(ExecutionStrategy? Strategy, int Number)
{
    /// <summary>Outside a strategy, this is the default value.</summary>
    public static StrategyAttempt Current =>
        ExecutionStrategy.Current is { } strategy ? new(strategy, ErrorsSoFar(strategy).Count) : default;

    public bool IsRetryOf(StrategyAttempt earlier) => Strategy == earlier.Strategy && Number > earlier.Number;

    /// <summary>A protected property, which is part of EF Core's API for writing strategies.</summary>
    [UnsafeAccessor(UnsafeAccessorKind.Method, Name = "get_ExceptionsEncountered")]
    private static extern List<Exception> ErrorsSoFar(ExecutionStrategy strategy);
}
