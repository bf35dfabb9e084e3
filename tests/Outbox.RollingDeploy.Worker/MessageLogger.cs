using Microsoft.Extensions.Logging;

namespace Outbox.RollingDeploy.Worker;

/// <summary>Prints each log message as a <see cref="Message"/>.</summary>
internal sealed class MessageLogger : ILoggerProvider, ILogger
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
    )
    {
        var isWarning = logLevel >= LogLevel.Warning;
        new Message(eventId.Name, formatter(state, exception), isWarning, exception?.ToString()).Print();
    }

    public void Dispose()
    {
        // It holds nothing.
    }
}
