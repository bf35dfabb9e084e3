namespace Outbox.Benchmarks.Contenders;

internal static class PlainSqlStatements
{
    /// <summary>
    /// A queue table's statistics are always stale, so the planner is left no choice but the indexes.
    /// </summary>
    public const string PlannerOptions =
        "-c jit=off -c enable_seqscan=off -c enable_bitmapscan=off -c enable_mergejoin=off -c enable_hashjoin=off";

    public const string Schema = """
        create table events (
            id uuid primary key,
            position bigserial,
            name text not null,
            data json not null,
            raised_at timestamptz not null default now(),
            processed_at timestamptz);
        create index unprocessed on events (position) where processed_at is null;

        create table requests (
            id bigserial primary key,
            event_id uuid not null,
            handler int not null,
            priority smallint not null default 50,
            run_at timestamptz not null default now(),
            attempts int not null default 0,
            lease uuid) with (fillfactor = 70);
        create index claimable on requests (priority, id) where lease is null;

        create table history (
            event_id uuid,
            handler int,
            request_id bigint not null,
            attempts int not null,
            finished_at timestamptz not null default now(),
            primary key (event_id, handler));
        """;

    /// <summary>
    /// Makes three requests for each of up to $2 events after position $1, and returns the next hint.
    /// </summary>
    public const string FanOut = """
        with processed as (
            update events set processed_at = now()
            where ctid = any (array(
                select ctid from events
                where position > $1 and processed_at is null
                order by position limit $2
                for update skip locked))
            returning id, position),
        fanned_out as (
            insert into requests (event_id, handler)
            select id, handler from processed cross join (values (0), (1), (2)) handlers (handler))
        select greatest($1, max(position)) from processed
        """;

    /// <summary>Takes up to $2 requests after id $1 under lease $3.</summary>
    public const string Claim = """
        with claimed as (
            update requests set attempts = attempts + 1, lease = $3
            where ctid = any (array(
                select ctid from requests
                where priority = 50 and id > $1 and lease is null
                order by priority, id limit $2
                for update skip locked))
            returning id, handler, event_id)
        select claimed.id, handler, data from claimed join events on events.id = event_id
        """;

    /// <summary>Moves requests $1, if they are still under lease $2.</summary>
    public const string Complete = """
        with completed as (
            delete from requests where lease = $2 and id = any ($1)
            returning event_id, handler, id, attempts)
        insert into history (event_id, handler, request_id, attempts) table completed
        """;
}
