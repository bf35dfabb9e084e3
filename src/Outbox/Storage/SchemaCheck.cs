namespace Outbox.Storage;

/// <summary>Checks that the schema fits this library, until it has done so once.</summary>
internal sealed class SchemaCheck(ISchemaStore schema)
{
    private volatile bool _fits;

    public async Task RunOnceAsync(CancellationToken cancellationToken)
    {
        if (!_fits)
        {
            await Migrator.CheckAsync(schema, cancellationToken);
            _fits = true;
        }
    }
}
