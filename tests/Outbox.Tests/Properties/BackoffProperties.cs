using CsCheck;

namespace Outbox.Tests.Properties;

public sealed class BackoffProperties
{
    private static readonly Gen<TimeSpan> Durations = Gen.Select(
        Gen.Long[1, long.MaxValue],
        Gen.Int[0, 62],
        (ticks, shift) => TimeSpan.FromTicks(Math.Max(ticks >> shift, 1))
    );

    [Theory]
    [InlineData(1, 2)]
    [InlineData(31, 120)]
    [InlineData(64, 120)]
    [InlineData(10_000, 120)]
    [InlineData(int.MaxValue, 120)]
    public void Default_backoff_is_positive_and_within_its_cap(int errors, int seconds) =>
        Assert.InRange(Backoff.Default.GetDelay(errors).TotalSeconds, seconds * 0.7, seconds);

    [Fact]
    public Task Exponential_backoff_is_positive_capped_and_within_its_jitter() =>
        Gen.Select(
                Durations,
                Durations,
                Gen.Double[1, 1000],
                Gen.Double[0, 0.99],
                Gen.OneOf(Gen.Int[1, 70], Gen.Int[1, int.MaxValue - 1])
            )
            .CheckAsync(2000, sample =>
            {
                var (first, second, factor, jitter, errors) = sample;
                var (initial, max) = first < second ? (first, second) : (second, first);
                var steady = Backoff.Exponential(initial, max, factor, jitter: 0);
                var full = steady.GetDelay(errors);

                Assert.InRange(full, TimeSpan.FromTicks(1), steady.GetDelay(errors + 1));
                Assert.True(full <= max);
                Assert.InRange(
                    Backoff.Exponential(initial, max, factor, jitter).GetDelay(errors).Ticks,
                    Math.Max((long)(full.Ticks * (0.999 - jitter)) - 2, 1),
                    full.Ticks
                );
            });

    [Fact]
    public Task Custom_backoff_always_gives_a_storable_delay() =>
        Gen.Long.CheckAsync(500, ticks =>
            Assert.InRange(Backoff.Custom(_ => TimeSpan.FromTicks(ticks)).GetDelay(1), TimeSpan.Zero, Backoff.Longest)
        );
}
