using System.Globalization;

namespace Outbox.Benchmarks.Reporting;

internal static class Numbers
{
    /// <summary>About three significant digits, and whole numbers in full.</summary>
    public static string Format(double value) =>
        value.ToString(
            value >= 100 ? "N0"
                : value >= 10 ? "F1"
                : "F2",
            CultureInfo.InvariantCulture
        );
}
