using System.Text;
using Microsoft.Win32.SafeHandles;
using Spectre.Console;

namespace Outbox.Cli.Output;

/// <summary>Everything that the tool takes from the process around it.</summary>
internal sealed record Terminal(
    TextWriter Output,
    TextWriter Error,
    Func<Stream> OpenInput,
    Func<string?> ReadLine,
    Func<string, string?> Variable
)
{
    /// <summary>Wide enough that nothing wraps in a file or a pipe.</summary>
    private const int PlainWidth = 100_000;

    /// <summary>Whether a person would see a question and can answer it.</summary>
    public bool CanAsk { get; init; }

    /// <summary>Standard output, if it is a terminal.</summary>
    public IAnsiConsole? Screen { get; init; }

    /// <summary>Standard error, if it is a terminal.</summary>
    public IAnsiConsole? ErrorScreen { get; init; }

    /// <summary>
    /// Standard output, if it is a pipe. Unlike the console, this writer throws once the reader has gone.
    /// </summary>
    public Func<TextWriter?> OpenPipe { get; init; } = () => null;

    public static Terminal OfThisProcess()
    {
        Console.OutputEncoding = new UTF8Encoding(encoderShouldEmitUTF8Identifier: false);
        return new Terminal(
            Console.Out,
            Console.Error,
            Console.OpenStandardInput,
            Console.ReadLine,
            Environment.GetEnvironmentVariable
        )
        {
            OpenPipe = OpenStandardPipe,
            CanAsk = !Console.IsInputRedirected && !Console.IsErrorRedirected,
            Screen = Console.IsOutputRedirected
                ? null
                : AnsiConsole.Create(new() { Out = new AnsiConsoleOutput(Console.Out) }),
            ErrorScreen = Console.IsErrorRedirected
                ? null
                : AnsiConsole.Create(new() { Out = new AnsiConsoleOutput(Console.Error) }),
        };
    }

    public void Show(Page page)
    {
        if (Screen is not null)
        {
            Screen.Write(page.Draw(Screen.Profile.Width));
            return;
        }

        foreach (var line in page.Lines(PlainWidth))
        {
            Output.WriteLine(string.Concat(line.Select(cell => cell.Text)).TrimEnd());
        }
    }

    private static StreamWriter? OpenStandardPipe()
    {
        if (!Console.IsOutputRedirected || OperatingSystem.IsWindows())
        {
            return null;
        }

        // Output that can seek is a file, not a pipe.
        var output = new FileStream(new SafeFileHandle(1, ownsHandle: false), FileAccess.Write, bufferSize: 0);
        return output.CanSeek ? null : new StreamWriter(output) { AutoFlush = true };
    }
}
