using System;
using System.Linq;
using System.Reflection;

/// <summary>Runs every test against the cluster that its argument, a ticket, names.</summary>
internal static class Api
{
    private static void Main(string[] args)
    {
        Type[] groups = { typeof(Messages), typeof(Objects), typeof(Misuse), typeof(Allocation) };
        foreach (MethodInfo test in groups.SelectMany(group => group.GetMethods(BindingFlags.Public | BindingFlags.Static)))
        {
            Console.WriteLine(test.Name);
            using (var stage = new Stage(args[0])) test.Invoke(null, new object[] { stage });
        }
        Console.WriteLine("all passed");
    }
}
