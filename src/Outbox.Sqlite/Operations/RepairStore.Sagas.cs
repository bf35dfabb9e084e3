namespace Outbox.Sqlite;

// Cancelling sagas, and deleting old ones.
internal sealed partial class RepairStore
{
    /// <summary>A trigger deletes their steps.</summary>
    private const string DeleteOldSagas = """
        delete from outbox_saga
        where rowid in (select rowid from outbox_saga where finished_at < $1 order by finished_at limit $2)
        """;

    /// <summary>An operator has canceled or purged these.</summary>
    private const string ForgetFinishedSagaRequests = """
        delete from outbox_saga_request indexed by outbox_saga_request_for_event
        where timeout is null and not exists (
            select 1 from outbox_request r
            where r.id = request_id and r.state not in ('succeeded', 'canceled', 'purged')
        )
        """;

    public Task<bool> CancelSagaAsync(
        int handlerId,
        string id,
        string tenant,
        string actor,
        string target,
        CancellationToken cancellationToken
    ) =>
        database.WriteAsync(
            session =>
                new SagaRows(session, id, handlerId, tenant).Cancel()
                && session.Scalar(Record, session.Now, actor, "cancel saga", target) is not null,
            cancellationToken
        );

    public Task<int> DeleteOldSagasAsync(int limit, TimeSpan keep, CancellationToken cancellationToken) =>
        database.WriteAsync(
            session =>
            {
                var deleted = session.Execute(DeleteOldSagas, session.Now - (long)keep.TotalMilliseconds, limit);
                if (deleted < limit)
                {
                    session.Execute(ForgetFinishedSagaRequests);
                }

                return deleted;
            },
            cancellationToken
        );
}
