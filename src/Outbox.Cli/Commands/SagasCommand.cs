using System.CommandLine;

namespace Outbox.Cli.Commands;

internal static class SagasCommand
{
    public static Command Create(Tool tool) =>
        new("sagas", "Find sagas, see how far they have got, and cancel them.")
        {
            SagasListCommand.Create(tool),
            SagasShowCommand.Create(tool),
            SagasCancelCommand.Create(tool),
        };

    public static Argument<string> NameArgument() => new("name") { Description = "The saga's name, such as Checkout." };

    public static Option<string> TenantOption() =>
        EventFilterOptions.Text("--tenant", "name", "The saga's tenant, if it has one.");

    /// <summary>If it is not there, the error names the tenants that have one with this id.</summary>
    public static async Task<SagaDetails> FindAsync(
        IOutboxAdmin admin,
        string name,
        string id,
        string? tenant,
        CancellationToken cancellationToken
    )
    {
        if (await admin.GetSagaAsync(name, id, tenant, cancellationToken) is { } found)
        {
            return found;
        }

        var others = await admin.SearchSagasAsync(new() { Name = name, Id = id }, limit: 5, null, cancellationToken);
        var places = others.Sagas.Select(saga =>
            saga.Tenant is null ? "without --tenant" : $"with --tenant {saga.Tenant}"
        );
        throw new ToolException(
            ExitCode.NotFound,
            $"There is no saga {name} '{id}'{(tenant is null ? "" : $" of the tenant '{tenant}'")}. "
                + (
                    others.Sagas.Count > 0
                        ? $"There is one {string.Join(", and ", places)}."
                        : "It has not started, or retention has deleted it."
                )
        );
    }
}
