using System.Data.Common;
using Microsoft.EntityFrameworkCore;
using Microsoft.EntityFrameworkCore.Infrastructure;
using Microsoft.EntityFrameworkCore.Storage;
using Microsoft.Extensions.DependencyInjection;

namespace Outbox.Raising;

/// <summary>
/// Fails one transactional run if it writes through a second context of its scope. Those writes would be outside
/// its transaction, or never saved. A context that the handler makes on purpose is not the scope's, and is left alone.
/// </summary>
internal sealed class SecondContextGuard : IDisposable
{
    private static readonly AsyncLocal<SecondContextGuard?> Active = new();

    private readonly DbContext _own;
    private readonly DbTransaction _transaction;
    private readonly Type? _transientService;
    private readonly IServiceProvider? _scopeOfOptions;
    private readonly Dictionary<DbContext, Type> _others = [];
    private readonly List<DbContext> _changedBefore;
    private volatile bool _ended;

    /// <summary>Guards the calling method, and all that it awaits, until it is disposed.</summary>
    public SecondContextGuard(
        SecondContextServices services,
        IServiceProvider scope,
        DbContext own,
        DbTransaction transaction
    )
    {
        _own = own;
        _transaction = transaction;
        _transientService = services.Transient;
        _scopeOfOptions = ScopeOf(own.GetService<IDbContextOptions>());
        foreach (var service in services.Scoped)
        {
            _others.TryAdd((DbContext)scope.GetRequiredService(service), service);
        }

        // Middleware may have changes of its own there, which it saves after the handler.
        _changedBefore = [.. _others.Keys.Where(HasUnsavedChanges)];
        Active.Value = this;
    }

    /// <summary>Called when a context is first used, which is the only way to learn of a transient one.</summary>
    public static void NoteNew(DbContext context, IDbContextOptions options)
    {
        if (Active.Value is not { _transientService: { } service } guard || context.GetType() != guard._own.GetType())
        {
            return;
        }

        // One from a scope that the handler has made is the handler's own business.
        if (ScopeOf(options) == guard._scopeOfOptions)
        {
            lock (guard._others)
            {
                guard._others.TryAdd(context, service);
            }
        }
    }

    /// <summary>Called before any context writes.</summary>
    public static void CheckWrite(DbContext context)
    {
        if (
            Active.Value is { _ended: false } guard
            && context.Database.CurrentTransaction?.GetDbTransaction() != guard._transaction
        )
        {
            guard.RefuseIfSecond(context);
        }
    }

    public void CheckNothingIsUnsaved()
    {
        lock (_others)
        {
            foreach (var context in _others.Keys.Except(_changedBefore).Where(HasUnsavedChanges))
            {
                RefuseIfSecond(context);
            }
        }
    }

    public void Dispose() => _ended = true;

    private static IServiceProvider? ScopeOf(IDbContextOptions options) =>
        options.FindExtension<CoreOptionsExtension>()?.ApplicationServiceProvider;

    private static bool HasUnsavedChanges(DbContext context)
    {
        try
        {
            return context.ChangeTracker.HasChanges();
        }
        catch (ObjectDisposedException)
        {
            return false;
        }
    }

    private void RefuseIfSecond(DbContext context)
    {
        Type? service;
        lock (_others)
        {
            service = _others.GetValueOrDefault(context);
        }

        if (service is not null)
        {
            var own = _own.GetType().Name;
            throw new OutboxException(
                $"A transactional handler wrote through {service.Name}, which gives its scope a second {own}. "
                    + "That context is not in the handler's transaction, so nothing was saved. Make both one context: "
                    + $"services.AddScoped<{service.Name}>(provider => provider.GetRequiredService<{own}>())."
            );
        }
    }
}
