using Microsoft.Extensions.Logging;

namespace Outbox.Chaos.Children;

/// <summary>Tells the parent of each log message, as "log name message" on one line.</summary>
internal sealed class LineLogger : ILoggerProvider, ILogger
{
    public ILogger CreateLogger(string categoryName) => this;

    public IDisposable BeginScope<TState>(TState state) => null;

    public bool IsEnabled(LogLevel logLevel) => true;

    public void Log<TState>(
        LogLevel logLevel,
        EventId eventId,
        TState state,
        Exception exception,
        Func<TState, Exception, string> formatter
    ) =>
        Console.WriteLine(
            $"log {eventId.Name} {formatter(state, exception)} {exception?.Message}".ReplaceLineEndings(" ")
        );

    public void Dispose()
    {
        // It holds nothing.
    }
}
