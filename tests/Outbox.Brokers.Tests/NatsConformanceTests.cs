namespace Outbox.Brokers.Tests;

public sealed class NatsConformanceTests(NatsBroker broker) : StreamConformance<NatsBroker>(broker);
