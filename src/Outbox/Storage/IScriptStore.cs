namespace Outbox.Storage;

/// <summary>Writes migrations out for a person to apply. It opens no connection.</summary>
internal interface IScriptStore
{
    /// <summary>
    /// One transaction that applies the migrations after version <paramref name="from"/>, and fails on a schema at any
    /// other version.
    /// </summary>
    string Write(IReadOnlyList<Migration> migrations, int from);
}
