using Microsoft.EntityFrameworkCore;
using Microsoft.Extensions.DependencyInjection;

namespace Outbox.RollingDeploy.Worker;

/// <summary>What the handlers do. Each leaves a <see cref="HandlerRun"/> when it succeeds.</summary>
internal sealed class Handlers(string worker)
{
    private readonly TaskCompletionSource _holding = new(TaskCreationOptions.RunContinuationsAsynchronously);

    /// <summary>Completes when <see cref="HoldAsync"/> keeps a request.</summary>
    public Task Holding => _holding.Task;

    public Task RecordAsync(object @event, HandlerContext context, CancellationToken cancellationToken) =>
        SaveAsync(context, context.HandlerName, Ledger.Describe(@event), cancellationToken);

    public Task RecordTickAsync(ReportDue _, HandlerContext context, CancellationToken cancellationToken) =>
        SaveAsync(context, context.HandlerName, context.Headers["scheduled-for"], cancellationToken);

    public async Task RecordBatchAsync(Batch<OrderPlaced> batch, CancellationToken cancellationToken)
    {
        foreach (var item in batch)
        {
            await RecordAsync(item.Event, item.Context, cancellationToken);
        }
    }

    public Task FailThenRecordAsync(object @event, HandlerContext context, CancellationToken cancellationToken)
    {
        FailFirstAttempt(@event, context);
        return RecordAsync(@event, context, cancellationToken);
    }

    /// <summary>For transactional handlers: only the rollback removes the failed attempt's effect.</summary>
    public async Task RecordThenFailAsync(object @event, HandlerContext context, CancellationToken cancellationToken)
    {
        await RecordAsync(@event, context, cancellationToken);
        FailFirstAttempt(@event, context);
    }

    /// <summary>A replay starts again at attempt 1, so the ledger has to remember the death.</summary>
    public async Task DieThenRecordAsync(object @event, HandlerContext context, CancellationToken cancellationToken)
    {
        var eventId = $"{context.EventId}";
        var runs = context.Services.GetRequiredService<Ledger>().Runs;
        if (!await runs.AnyAsync(run => run.EventId == eventId && run.Handler == "died", cancellationToken))
        {
            await SaveAsync(context, "died", Ledger.Describe(@event), cancellationToken);
            throw new PermanentException(Message.PlannedFailure);
        }

        await RecordAsync(@event, context, cancellationToken);
    }

    public async Task HoldAsync(ExportStarted export, HandlerContext context, CancellationToken cancellationToken)
    {
        if (export.HeldBy == worker)
        {
            context.ReportProgress(0.5, "held");
            _holding.TrySetResult();
            await Task.Delay(Timeout.Infinite, cancellationToken);
        }

        await RecordAsync(export, context, cancellationToken);
    }

    public async Task OverrunAsync(ImportStarted import, HandlerContext context, CancellationToken cancellationToken)
    {
        if (context.Attempt == 1)
        {
            await Task.Delay(Timeout.Infinite, CancellationToken.None);
        }

        await RecordAsync(import, context, cancellationToken);
    }

    private static void FailFirstAttempt(object @event, HandlerContext context)
    {
        var isChosen =
            @event is StockMoved { FailsOnce: true } || (@event is OrderPlaced order && order.Number % 3 == 0);
        if (isChosen && context.Attempt == 1)
        {
            throw new IOException(Message.PlannedFailure);
        }
    }

    private Task<int> SaveAsync(HandlerContext context, string handler, string content, CancellationToken token)
    {
        var db = context.Services.GetRequiredService<Ledger>();
        db.Add(new HandlerRun($"{context.EventId}", handler, content, worker));
        return db.SaveChangesAsync(token);
    }
}
