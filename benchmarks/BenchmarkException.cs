namespace Outbox.Benchmarks;

/// <summary>A failed check, or a set-up that cannot give a valid figure.</summary>
internal sealed class BenchmarkException(string message) : Exception(message);
