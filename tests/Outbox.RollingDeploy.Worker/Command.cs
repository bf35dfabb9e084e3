namespace Outbox.RollingDeploy.Worker;

/// <summary>What the check tells a worker to do. The worker answers with a message of the same name.</summary>
public enum Command
{
    /// <summary>Keep raising every kind of event, and doing what operators do.</summary>
    SteadyLoad,

    /// <summary>Keep raising single events, few enough for fan-out to hand them off.</summary>
    LightLoad,

    /// <summary>Raise nothing more, and keep replaying dead requests so that all work can finish.</summary>
    OnlyReplay,

    /// <summary>Stop handling. Raising goes on.</summary>
    Pause,

    Resume,

    /// <summary>Start a handler that runs until this worker stops or is killed.</summary>
    HoldRequest,

    /// <summary>Raise an event whose transactional handler ignores its timeout at the first attempt.</summary>
    Overrun,
}
