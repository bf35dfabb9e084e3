using Outbox.Relaying;

namespace Outbox.Nats;

/// <summary>The outcomes of one batch, as they come in from any thread. A message's first outcome stands.</summary>
/// <param name="batch">The messages.</param>
/// <param name="firstNumber">The number of the first message's reply. The others follow it.</param>
internal sealed class SentBatch(OutgoingMessage[] batch, long firstNumber)
{
    private readonly Lock _lock = new();
    private readonly bool[] _settled = new bool[batch.Length];
    private readonly Exception?[] _outcomes = new Exception?[batch.Length];
    private readonly TaskCompletionSource<Exception?[]> _allSettled = new(
        TaskCreationOptions.RunContinuationsAsynchronously
    );
    private int _unsettled = batch.Length;

    public OutgoingMessage[] Batch => batch;

    public long FirstNumber => firstNumber;

    public Task<Exception?[]> Outcomes => _allSettled.Task;

    public void Settle(int index, Exception? outcome)
    {
        lock (_lock)
        {
            if (!_settled[index])
            {
                _settled[index] = true;
                _outcomes[index] = outcome;
                if (--_unsettled == 0)
                {
                    _allSettled.SetResult(_outcomes);
                }
            }
        }
    }

    public void Fail(Func<OutgoingMessage, bool> which, Exception error)
    {
        foreach (var (index, _) in batch.Index().Where(message => which(message.Item)))
        {
            Settle(index, error);
        }
    }
}
