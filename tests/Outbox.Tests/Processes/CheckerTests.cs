using Outbox.Chaos.Checking;
using Outbox.Chaos.Workload;

namespace Outbox.Tests.Processes;

/// <summary>
/// Each test doctors a flawless history in one way. Tables stand in for the outbox's views, which could not be made to
/// lie.
/// </summary>
public sealed class CheckerTests() : StoreTest(StoreKind.PostgreSql)
{
    /// <summary>
    /// Events 4 and 5 of one key commit together, at time 15. Event 6 is raised after that, and 7 while 6 is
    /// uncommitted. Event 8 starts a saga. Event n runs from time 100 n to 100 n + 50, in process 1.
    /// </summary>
    private const string History = """
        create function id(n integer) returns uuid language sql return lpad(n::text, 32, '0')::uuid;
        insert into facts values
            (id(1), 'Noted', null, id(1), 0, 1), (id(2), 'Paid', null, id(1), 1, 2), (id(3), 'Receipted', null, id(3), 0, 3),
            (id(4), 'Moved', 'k', id(4), 0, 10), (id(5), 'Moved', 'k', id(4), 1, 11), (id(6), 'Moved', 'k', id(6), 0, 20), (id(7), 'Moved', 'k', id(7), 0, 21),
            (id(8), 'Joined', 's', id(8), 0, 40);
        insert into commits values (id(4), 15), (id(6), 30), (id(7), 25);

        create schema outbox;
        create table outbox.events as select event_id as id, name, json_build_object('Payment', id(2)) as data, now() as processed_at, tenant from facts;
        create table outbox.requests as select event_id, handler, 'succeeded' as state, null as last_error, event_name from facts join handlers on event_name = name;
        insert into runs select gen_random_uuid(), event_id, handler, 1, 100 * n, 100 * n + 50 from outbox.requests join generate_series(1, 8) n on id(n) = event_id;
        create table outbox.sagas as select 's' as id, null as tenant, '{"Count":1,"IdleAt":1,"StaleTimeouts":0}'::json as data;
        """;

    private const string LateRerun = "insert into runs values (id(0), id(4), 'ordered', 2, 390, 520)";

    [Fact]
    public Task Flawless_history_passes() => AssertBreaksAsync("");

    [Theory]
    [InlineData("'plain', 1, 1000, 1001", false)]
    [InlineData("'plain', 1, 2001, 2002", true)]
    [InlineData("'transactional', 1, 1000, 1001", true)]
    public Task Only_a_plain_run_around_a_lossy_failover_may_be_of_a_vanished_event(string run, bool isCaught) =>
        AssertBreaksAsync(
            $"insert into lossy_failovers values (900, 2000); insert into runs values (id(0), id(9), {run})",
            isCaught ? [Rules.RolledBackEventsVanish] : []
        );

    [Theory]
    [InlineData("1, now()", false)]
    [InlineData("2, now()", true)]
    [InlineData("1, now() + interval '1 minute'", true)]
    public Task Early_takeover_of_a_worker_that_was_not_away_is_caught(string takeover, bool isCaught) =>
        AssertBreaksAsync(
            $"insert into absences values (1, now(), now()); insert into early_takeovers values ({takeover})",
            isCaught ? [Rules.LivingWorkersKeepTheirRequests] : []
        );

    [Fact]
    public Task Lost_event_is_caught() =>
        AssertBreaksAsync("delete from outbox.events where id = id(1)", Rules.CommittedEventsExist);

    [Fact]
    public Task Event_stored_twice_is_caught() =>
        AssertBreaksAsync(
            "insert into outbox.events select * from outbox.events where id = id(1)",
            Rules.CommittedEventsExist
        );

    [Fact]
    public Task Success_without_a_run_is_caught() =>
        AssertBreaksAsync("delete from runs where handler = 'flaky'", Rules.CommittedEventsAreHandled);

    [Theory]
    [InlineData("insert into runs values (id(0), id(9), 'plain', 1, 0, 1)")]
    [InlineData("insert into outbox.events values (id(9), 'Noted', '{}', now())")]
    public Task Rolled_back_event_is_caught(string doctoring) =>
        AssertBreaksAsync(doctoring, Rules.RolledBackEventsVanish);

    [Theory]
    [InlineData("delete from outbox.requests where handler = 'flaky'")]
    [InlineData("insert into outbox.requests values (id(1), 'flaky', 'succeeded')")]
    [InlineData("insert into outbox.requests values (id(1), 'ordered', 'succeeded')")]
    public Task Missing_doubled_or_misrouted_request_is_caught(string doctoring) =>
        AssertBreaksAsync(doctoring, Rules.OneRequestEach);

    [Fact]
    public Task Doubled_effect_is_caught() =>
        AssertBreaksAsync(
            "insert into runs select * from runs where handler = 'transactional'",
            Rules.EffectsHappenOnce
        );

    [Fact]
    public Task Missing_effect_is_caught() =>
        AssertBreaksAsync(
            "delete from runs where handler = 'transactional'",
            Rules.CommittedEventsAreHandled,
            Rules.EffectsHappenOnce
        );

    [Fact]
    public Task Missing_follow_up_is_caught() =>
        AssertBreaksAsync("update outbox.events set data = '{}'", Rules.FollowUpsAreRaisedOnce);

    [Fact]
    public Task Doubled_follow_up_is_caught() =>
        AssertBreaksAsync("update outbox.events set name = 'Receipted' where id = id(1)", Rules.FollowUpsAreRaisedOnce);

    [Theory]
    [InlineData("update facts set tenant = 'a' where event_id = id(1)")]
    [InlineData("update outbox.events set tenant = 'a' where name = 'Receipted'")]
    public Task Lost_or_changed_tenant_is_caught(string doctoring) =>
        AssertBreaksAsync(doctoring, Rules.TenantsAreKept);

    [Theory]
    [InlineData("delete from outbox.sagas")]
    [InlineData("update outbox.sagas set tenant = 'a'")]
    [InlineData("""update outbox.sagas set data = '{"Count":2,"IdleAt":2,"StaleTimeouts":0}'""")]
    public Task Missing_or_miscounting_saga_is_caught(string doctoring) =>
        AssertBreaksAsync(doctoring, Rules.SagasCountEveryEvent);

    [Theory]
    [InlineData("""{"Count":1,"IdleAt":0,"StaleTimeouts":0}""")]
    [InlineData("""{"Count":1,"IdleAt":1,"StaleTimeouts":1}""")]
    public Task Missing_or_stale_timeout_is_caught(string data) =>
        AssertBreaksAsync($"update outbox.sagas set data = '{data}'", Rules.OnlyTheLatestTimeoutsRun);

    [Theory]
    [InlineData("update outbox.requests set state = 'canceled' where handler = 'Counter'")]
    [InlineData("update outbox.events set processed_at = null where id = id(1)")]
    [InlineData("update outbox.requests set state = 'pending' where handler = 'flaky'")]
    [InlineData("update outbox.requests set state = 'running' where handler = 'flaky'")]
    [InlineData("update outbox.requests set state = 'dead' where handler = 'flaky'")]
    public Task Stuck_or_dead_work_is_caught(string doctoring) => AssertBreaksAsync(doctoring, Rules.NothingIsLeft);

    [Theory]
    [InlineData("update runs set ended = 510 where event_id = id(4)")]
    [InlineData("update runs set ended = 510 where event_id = id(4); insert into freezes values (1, 410, 505)")]
    [InlineData("insert into runs values (id(0), id(4), 'ordered', 2, 410, 420)")]
    [InlineData("insert into runs values (id(0), id(4), 'ordered', 2, 560, 570)")]
    [InlineData($"{LateRerun}; insert into freezes values (1, 395, 515), (2, 600, 700)")]
    public Task Overlap_or_step_back_within_a_key_is_caught(string doctoring) =>
        AssertBreaksAsync(doctoring, Rules.KeysRunOneAtATime);

    [Fact]
    public Task Surplus_run_of_a_frozen_worker_is_allowed() =>
        AssertBreaksAsync($"{LateRerun}; insert into freezes values (2, 395, 515)");

    [Fact]
    public Task Rerun_within_its_turn_is_allowed() =>
        AssertBreaksAsync("insert into runs values (id(0), id(4), 'ordered', 2, 460, 470)");

    [Fact]
    public Task Swap_within_a_transaction_is_caught() =>
        AssertBreaksAsync(Move(5, to: 310), Rules.TransactionsKeepTheirOrder);

    [Fact]
    public Task Overtaking_a_committed_event_is_caught() =>
        AssertBreaksAsync(Move(6, to: 460), Rules.CommitsKeepTheirOrder);

    [Fact]
    public Task Overtaking_an_uncommitted_event_is_allowed() => AssertBreaksAsync(Move(7, to: 560));

    private static string Move(int @event, int to) =>
        $"update runs set started = {to}, ended = {to + 10} where event_id = id({@event})";

    private async Task AssertBreaksAsync(string doctoring, params Rule[] expected)
    {
        await Db.ExecuteAsync($"{Ledger.Schema} {History} {doctoring}");

        var findings = await Checker.CheckAsync(Db);

        Assert.Equal(
            expected.Select(rule => rule.Claim),
            findings.Where(finding => finding.Breaches > 0).Select(finding => finding.Rule.Claim)
        );
    }
}
