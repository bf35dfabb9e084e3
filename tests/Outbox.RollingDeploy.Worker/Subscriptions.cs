namespace Outbox.RollingDeploy.Worker;

/// <summary>One handler for each feature. The check lists them again, in its table of expected handlers.</summary>
internal static class Subscriptions
{
    public const string DeadThenReplayed = "replayed";

    private static readonly TimeSpan Moment = TimeSpan.FromMilliseconds(50);

    public static void Add(OutboxBuilder outbox, Handlers handlers)
    {
        outbox
            .On<OrderPlaced>()
            .Handle("plain", handlers.RecordAsync)
            .Handle("retried", handlers.FailThenRecordAsync, RetrySoon)
            .Handle("transactional", handlers.RecordThenFailAsync, Transactional)
            .Handle("rate-limited", handlers.RecordAsync, RateLimited)
            .Handle("circuit-broken", handlers.FailThenRecordAsync, CircuitBroken)
            .Handle(DeadThenReplayed, handlers.DieThenRecordAsync)
            .HandleBatch("batch", handlers.RecordBatchAsync, options => options.BatchWait = 6 * Moment);
        outbox
            .On<StockMoved>()
            .Handle("ordered", handlers.FailThenRecordAsync, Ordered)
            .Handle("ordered-transactional", handlers.RecordThenFailAsync, OrderedTransactional)
            .Handle("key-rate-limited", handlers.RecordAsync, KeyRateLimited);
        outbox.On<ReminderDue>().Handle("delayed", handlers.RecordAsync);
        outbox.On<WebhookReceived>().Handle("idempotent", handlers.RecordAsync);
        outbox.On<TrialEnded>().Handle("canceled", handlers.RecordAsync);
        outbox.On<PageViewed>().Handle("light", handlers.RecordAsync);
        outbox.On<ExportStarted>().Handle("held", handlers.HoldAsync);
        outbox.On<ImportStarted>().Handle("overrunning", handlers.OverrunAsync, TimesOut);
        outbox.On<ReportDue>().Handle("scheduled", handlers.RecordTickAsync);
        outbox.Schedule("report", TimeSpan.FromSeconds(1), new ReportDue("sales"));
    }

    private static void RetrySoon(HandlerOptions options) => options.Backoff = Backoff.Fixed(Moment);

    private static void Transactional(HandlerOptions options)
    {
        RetrySoon(options);
        options.Transactional = true;
    }

    private static void Ordered(HandlerOptions options)
    {
        RetrySoon(options);
        options.Ordered = true;
    }

    private static void OrderedTransactional(HandlerOptions options)
    {
        Transactional(options);
        options.Ordered = true;
    }

    private static void RateLimited(HandlerOptions options)
    {
        options.RateLimit = new RateLimit { Rate = 50, Burst = 5 };
        options.MaxClusterConcurrency = 4;
    }

    private static void KeyRateLimited(HandlerOptions options) => options.KeyRateLimit = new RateLimit { Rate = 20 };

    private static void CircuitBroken(HandlerOptions options)
    {
        RetrySoon(options);
        options.CircuitBreaker = new CircuitBreaker { Failures = 1, OpenFor = Moment };
        options.RetryBudget = new RetryBudget { MinPerSecond = 20 };
    }

    private static void TimesOut(HandlerOptions options)
    {
        Transactional(options);
        options.Timeout = TimeSpan.FromSeconds(1);
    }
}
