using System.Text.Json;

namespace Outbox.Benchmarks.Nodes;

internal interface ICommand
{
    Task<string> ReplyAsync(Node node);
}

/// <summary>A step that a scenario sends to a child process. It and its result travel as JSON.</summary>
internal abstract record Command<TResult> : ICommand
{
    public async Task<string> ReplyAsync(Node node) => JsonSerializer.Serialize(await RunAsync(node));

    protected abstract Task<TResult> RunAsync(Node node);
}
