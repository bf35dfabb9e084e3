using Outbox.Raising;

namespace Outbox.Hosting;

/// <summary>What must be true of the context before a process raises or runs events. These need no database.</summary>
internal static class StartupChecks
{
    public static void CheckContext(OutboxInstance outbox)
    {
        var name = outbox.Contexts.ContextType.Name;
        using var first = outbox.Contexts.BorrowContext();
        using var second = outbox.Contexts.BorrowContext();
        if (RaisingStateManager.Find(first.Context) is null)
        {
            throw new OutboxException(
                $"AddOutbox<{name}> was called, but {name} does not get the options that the outbox was added to. "
                    + RaisingStateManager.HowToPassOptions(outbox.Contexts.ContextType)
            );
        }

        if (first.Context.Database.ProviderName != outbox.Store.ProviderName)
        {
            throw new OutboxException(
                $"{name} uses the provider {first.Context.Database.ProviderName}, "
                    + $"but its outbox's store needs {outbox.Store.ProviderName}. "
                    + "Call the outbox.Use...() method that matches the context."
            );
        }

        var runsHandlers = outbox.Settings.Options.Scheduler != SchedulerKind.None;
        if (runsHandlers && ReferenceEquals(first.Connection, second.Connection))
        {
            throw new OutboxException(
                $"Every {name} shares one DbConnection object, which background work cannot use safely. "
                    + "Register the context as scoped, with a connection string or a data source."
            );
        }

        var transactional = outbox.Settings.Handlers.FirstOrDefault(handler => handler.Options.Transactional);
        if (runsHandlers && transactional is not null && !outbox.Contexts.IsSharedWithinScope())
        {
            throw new OutboxException(
                $"The handler '{transactional.Name}' is transactional, but {name} is not a scoped service, "
                    + "so the handler would write outside its transaction. "
                    + "Register the context as scoped."
            );
        }

        CheckNoOtherOutboxSharesItsEvents(outbox);
    }

    private static void CheckNoOtherOutboxSharesItsEvents(OutboxInstance outbox)
    {
        var name = outbox.Contexts.ContextType.Name;
        var others = OutboxInstance.All(outbox.Services).Where(other => other != outbox);
        foreach (var other in others.Where(other => other.Store.Schema.Location == outbox.Store.Schema.Location))
        {
            if (EventNames(outbox).Intersect(EventNames(other)).FirstOrDefault() is { } shared)
            {
                throw new OutboxException(
                    $"{name} and {other.Contexts.ContextType.Name} both keep their outbox in "
                        + $"{outbox.Store.Schema.Location} and both handle {shared}, "
                        + "so each would run the other's events. Give one a schema or a database of its own."
                );
            }
        }
    }

    private static IEnumerable<string> EventNames(OutboxInstance outbox) =>
        outbox.Settings.Handlers.SelectMany(handler => handler.Event.AllNames);
}
