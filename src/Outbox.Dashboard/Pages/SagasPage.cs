using Outbox.Dashboard.Hosting;
using Outbox.Dashboard.Rendering;
using Outbox.Dashboard.Views;

namespace Outbox.Dashboard.Pages;

/// <summary>One page of a search for sagas.</summary>
internal sealed record SagasPage(SagaFilter Filter, SagaPage Found, bool IsFirst)
{
    public const string Route = "sagas";

    public static readonly (string Name, TimeSpan Age)[] Ages =
    [
        ("1m", TimeSpan.FromMinutes(1)),
        ("15m", TimeSpan.FromMinutes(15)),
        ("1h", TimeSpan.FromHours(1)),
        ("1d", TimeSpan.FromDays(1)),
        ("7d", TimeSpan.FromDays(7)),
        ("30d", TimeSpan.FromDays(30)),
    ];

    public static async Task<IResult> ShowAsync(Visit visit)
    {
        var filter = new SagaFilter
        {
            Name = visit.Query("name"),
            Id = visit.Query("id"),
            Tenant = visit.Query("tenant"),
            State = Choose(
                visit,
                "state",
                [.. Enum.GetValues<SagaState>().Select(state => (Format.Word(state), state))]
            ),
            OlderThan = Choose(visit, "olderThan", Ages),
        };
        var after = FilterQuery.ReadId(visit, "after");
        var found = await visit.Admin.SearchSagasAsync(filter, after: after, cancellationToken: visit.Cancellation);
        return visit.Page("Sagas", new Views_Sagas { Model = new SagasPage(filter, found, after is null) });
    }

    public static IEnumerable<(string Name, string? Value)> Write(SagaFilter filter) =>
        [
            ("name", filter.Name),
            ("id", filter.Id),
            ("tenant", filter.Tenant),
            ("state", filter.State is { } state ? Format.Word(state) : null),
            ("olderThan", Array.Find(Ages, age => age.Age == filter.OlderThan).Name),
        ];

    private static T? Choose<T>(Visit visit, string name, (string Name, T Value)[] choices)
        where T : struct
    {
        if (visit.Query(name) is not { } text)
        {
            return null;
        }

        var names = string.Join(", ", choices.Select(choice => choice.Name));
        return Array.FindIndex(choices, choice => choice.Name == text) is >= 0 and var place
            ? choices[place].Value
            : throw new ArgumentException($"The value of '{name}' is '{Format.Clip(text, 100)}'. Give one of {names}.");
    }
}
