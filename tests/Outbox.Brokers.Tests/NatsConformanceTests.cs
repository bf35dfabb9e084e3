namespace Outbox.Brokers.Tests;

public sealed class NatsConformanceTests(NatsBroker broker) : TransportConformance<NatsBroker>(broker);
