namespace Outbox;

/// <summary>Where a saga is in its life.</summary>
public enum SagaState
{
    /// <summary>It has started, and takes further events.</summary>
    Open,

    /// <summary>One of its steps completed it.</summary>
    Completed,

    /// <summary>An operator ended it.</summary>
    Canceled,
}
