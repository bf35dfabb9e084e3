using Outbox.Dashboard.Pages;
using Outbox.Dashboard.Views.Parts;

namespace Outbox.Dashboard.Rendering;

/// <summary>The pieces that several views share.</summary>
internal static class Part
{
    public static View Moment(DateTimeOffset? at) => new Views_Parts_Moment { Model = at };

    public static View State(RequestDetails request) => new Views_Parts_State { Model = request };

    public static View State(SagaSummary saga) => new Views_Parts_SagaState { Model = saga.State };

    public static View Token() => new Views_Parts_Token();

    /// <summary>
    /// A button that posts to <paramref name="address"/>. <paramref name="subject"/> tells it from its neighbours for a
    /// screen reader.
    /// </summary>
    public static View Post(string label, string subject, string address) =>
        new Views_Parts_Post { Model = (label, subject, address) };

    public static View Filter(RequestFilter filter) => new Views_Parts_Filter { Model = filter };

    public static View DeadGroups(IEnumerable<DeadGroup> groups, RequestFilter filter) =>
        new Views_Parts_DeadGroups { Model = (groups, filter) };

    public static View Requests(IReadOnlyList<RequestDetails> requests, bool actions) =>
        new Views_Parts_Requests { Model = (requests, actions) };

    public static View Actions(RequestDetails request) => new Views_Parts_Actions { Model = request };

    public static View Handler(HandlerStats stats, Chart chart) => new Views_Parts_Handler { Model = (stats, chart) };

    public static View Timeline(Timeline timeline) => new Views_Parts_Timeline { Model = timeline };
}
