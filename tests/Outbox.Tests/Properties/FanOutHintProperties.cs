using CsCheck;
using Outbox.PostgreSql;

namespace Outbox.Tests.Properties;

public sealed class FanOutHintProperties
{
    private enum Step
    {
        Lock,
        Draw,
        Prepare,
        Commit,
        RollBack,
        Round,
    }

    [Fact]
    public async Task Hint_never_passes_an_event_that_is_uncommitted_or_not_fanned_out()
    {
        var steps = Gen.Frequency(
            (2, Step.Lock),
            (4, Step.Draw),
            (1, Step.Prepare),
            (4, Step.Commit),
            (1, Step.RollBack),
            (12, Step.Round)
        );
        var advanced = 0;

        await Gen.Select(steps, Gen.Int[0, 2])
            .Array[50, 300]
            .CheckAsync(1000, history =>
            {
                var server = new Server();
                foreach (var (step, session) in history)
                {
                    server.Do(step, session);
                    Assert.DoesNotContain(server.Outstanding, seq => seq <= server.Hint.Start.After);
                }

                advanced += server.Hint.Start.After > 0 ? 1 : 0;
            });

        Assert.True(advanced > 0, "A hint that never moves would pass this test.");
    }

    /// <summary>What a round can see of PostgreSQL. Raisers act between its three reads, as they do there.</summary>
    private sealed class Server
    {
        private const int NumbersPerDraw = 600;
        private const int Batch = 3;

        private readonly Guid _epoch = Guid.NewGuid();
        private readonly Dictionary<int, (string Name, List<long> Drawn)> _open = [];
        private readonly SortedSet<long> _committed = [];
        private long _sequence;
        private int _transactions;
        private int _phase;
        private long? _cutShortAt;
        private long _scannedTo;

        public FanOutHint Hint { get; } = new();

        public IEnumerable<long> Outstanding =>
            _committed.Concat(_open.Values.SelectMany(transaction => transaction.Drawn));

        public void Do(Step step, int session)
        {
            var isOpen = _open.TryGetValue(session, out var transaction);
            switch (step)
            {
                case Step.Lock or Step.Draw when !isOpen:
                    _open[session] = ($"{++_transactions}", step == Step.Draw ? [_sequence += NumbersPerDraw] : []);
                    break;
                case Step.Draw when transaction.Name != "prepared":
                    transaction.Drawn.Add(_sequence += NumbersPerDraw);
                    break;
                case Step.Prepare when isOpen:
                    _open[session] = ("prepared", transaction.Drawn);
                    break;
                case Step.Commit or Step.RollBack when isOpen:
                    _committed.UnionWith(step == Step.Commit ? transaction.Drawn : []);
                    _open.Remove(session);
                    break;
                case Step.Round:
                    ContinueRound();
                    break;
            }
        }

        private void ContinueRound()
        {
            switch (_phase++ % 3)
            {
                case 0:
                    var taken = _committed.Where(seq => seq > Hint.Start.After).Take(Batch).ToList();
                    _committed.ExceptWith(taken);
                    _cutShortAt = taken.Count == Batch ? taken[^1] : null;
                    break;
                case 1:
                    _scannedTo = _cutShortAt ?? _sequence;
                    break;
                default:
                    Hint.Advance(
                        _epoch,
                        _scannedTo,
                        _scannedTo > Hint.ProbeBeyond ? [.. _open.Values.Select(transaction => transaction.Name)] : null
                    );
                    break;
            }
        }
    }
}
