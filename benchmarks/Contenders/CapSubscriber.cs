using System.Diagnostics.CodeAnalysis;
using DotNetCore.CAP;
using Outbox.Benchmarks.Workload;

namespace Outbox.Benchmarks.Contenders;

[SuppressMessage("Performance", "CA1822", Justification = "CAP calls instance methods.")]
public sealed class CapSubscriber : ICapSubscribe
{
    /// <summary>The groups as CAP names them to a broker, with its version suffix.</summary>
    internal static readonly string[] Groups = ["first.v1", "second.v1", "third.v1"];

    [CapSubscribe(nameof(OrderPlaced), Group = "first", GroupConcurrent = 4)]
    public void First(OrderPlaced e) => Ledger.Current.Sign(e, 0);

    [CapSubscribe(nameof(OrderPlaced), Group = "second", GroupConcurrent = 4)]
    public void Second(OrderPlaced e) => Ledger.Current.Sign(e, 1);

    [CapSubscribe(nameof(OrderPlaced), Group = "third", GroupConcurrent = 4)]
    public void Third(OrderPlaced e) => Ledger.Current.Sign(e, 2);
}
