using System;
using System.Linq;
using System.Reflection;
using Vast;

/// <summary>Prints all that a game can use of the package, one name a line.</summary>
internal static class Surface
{
    private const BindingFlags Own =
        BindingFlags.Public | BindingFlags.Instance | BindingFlags.Static | BindingFlags.DeclaredOnly;

    private static void Main()
    {
        foreach (Type type in typeof(Client).Assembly.GetExportedTypes())
        {
            Console.WriteLine($"{type}: extends {type.BaseType}");
            if (typeof(IDisposable).IsAssignableFrom(type)) Console.WriteLine($"{type}: is disposable");
            foreach (FieldInfo field in type.GetFields(Own).Where(it => !it.IsSpecialName))
                Console.WriteLine($"{type}: {field}" + (field.IsLiteral ? $" = {field.GetRawConstantValue()}" : ""));
            // Properties and events are among the methods, as their accessors.
            foreach (MethodBase method in type.GetMembers(Own).OfType<MethodBase>())
            {
                string result = (method as MethodInfo)?.ReturnType.ToString() ?? "new";
                string parameters = string.Join(", ", method.GetParameters().Select(Describe));
                Console.WriteLine($"{type}: {(method.IsStatic ? "static " : "")}{method.Name}({parameters}): {result}");
            }
        }
    }

    private static string Describe(ParameterInfo it) =>
        $"{it.ParameterType} {it.Name}" + (it.IsOptional ? $" = {it.DefaultValue ?? "default"}" : "");
}
