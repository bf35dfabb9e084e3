using System.Runtime.InteropServices;
using Outbox.Cli;
using Outbox.Cli.Output;

using var interrupted = new CancellationTokenSource();
using var onInterrupt = PosixSignalRegistration.Create(PosixSignal.SIGINT, Stop);
using var onTerminate = PosixSignalRegistration.Create(PosixSignal.SIGTERM, Stop);
return await Tool.RunAsync(args, Terminal.OfThisProcess(), interrupted.Token);

// The first signal stops between steps, and a second ends the process.
void Stop(PosixSignalContext signal)
{
    signal.Cancel = !interrupted.IsCancellationRequested;
    _ = interrupted.CancelAsync();
}
