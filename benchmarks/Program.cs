using Outbox.Benchmarks;
using Outbox.Benchmarks.Contenders;
using Outbox.Benchmarks.Nodes;

switch (args)
{
    case [NodeProcess.Verb, var key]:
        await new Node(Contender.All.Single(c => c.Key == key)).ServeAsync();
        return 0;
    case ["generate-wolverine"]:
        return await WolverineContender.GenerateCodeAsync("benchmarks/Contenders/Generated");
    default:
        return await CommandLine.RunAsync(args);
}
