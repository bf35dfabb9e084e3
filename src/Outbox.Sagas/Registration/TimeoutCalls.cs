using System.Reflection;
using Outbox.Payloads;

namespace Outbox.Sagas;

/// <summary>
/// Finds the timeouts that a saga's compiled code can set. Nothing else tells a timeout from an event whose correlation
/// was forgotten. The method is protected, so only the class, its base classes and their nested types can call it.
/// </summary>
internal static class TimeoutCalls
{
    private const BindingFlags Own =
        BindingFlags.DeclaredOnly
        | BindingFlags.Instance
        | BindingFlags.Static
        | BindingFlags.Public
        | BindingFlags.NonPublic;

    /// <summary>
    /// The type argument of each call. It is <see cref="object"/>, which stands for any event, where it is not known.
    /// </summary>
    public static List<Type> In(Type sagaClass)
    {
        var bodies = ClassesOf(sagaClass)
            .SelectMany(WithNested)
            .SelectMany(type => type.GetMethods(Own).Concat<MethodBase>(type.GetConstructors(Own)))
            .Select(MethodCode.Of)
            .ToList();
        if (bodies.TrueForAll(body => body.Length == 0))
        {
            return [typeof(object)];
        }

        return
        [
            .. bodies
                .SelectMany(body => body.Select(step => step.Called))
                .Where(called => called?.DeclaringType == typeof(Saga) && called.Name == "Timeout")
                .Select(called => called!.GetGenericArguments()[0])
                .Select(type => type.ContainsGenericParameters ? typeof(object) : type)
                .Distinct(),
        ];
    }

    private static IEnumerable<Type> ClassesOf(Type sagaClass)
    {
        for (var type = sagaClass; type.Assembly != typeof(Saga).Assembly; type = type.BaseType!)
        {
            yield return type;
        }
    }

    /// <summary>The compiler moves async methods and lambdas into nested types.</summary>
    private static IEnumerable<Type> WithNested(Type type) =>
        type.GetNestedTypes(BindingFlags.Public | BindingFlags.NonPublic).SelectMany(WithNested).Prepend(type);
}
