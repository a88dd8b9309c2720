using System;
using System.Collections.Generic;
using System.Diagnostics;
using System.Threading;
using System.Threading.Tasks;
using Vast;

/// <summary>Polls the clients of one test, and keeps what they are told as lines of text.</summary>
internal sealed class Stage : IDisposable
{
    /// <summary>Far more than anything takes, for a machine that is very busy.</summary>
    internal static readonly TimeSpan Patience = TimeSpan.FromSeconds(60);

    internal readonly string Ticket;
    private readonly Dictionary<Client, Queue<string>> _told = new Dictionary<Client, Queue<string>>();

    internal Stage(string ticket) => Ticket = ticket;

    internal static void Same<T>(T actual, T expected)
    {
        if (!Equals(actual, expected)) throw new Exception($"got `{actual}`, not `{expected}`");
    }

    internal static T Throws<T>(Action action) where T : Exception
    {
        try
        {
            action();
        }
        catch (T error)
        {
            return error;
        }
        throw new Exception($"no {typeof(T).Name} was thrown");
    }

    internal static void Fails(ErrorKind kind, string words, Action action)
    {
        VastException error = Throws<VastException>(action);
        if (error.Kind != kind || !error.Message.Contains(words)) throw new Exception($"got {error.Kind}", error);
    }

    internal Client Join(string name, double x, ConnectOptions options = null, string ticket = null)
    {
        options = options ?? new ConnectOptions();
        options.Name = name;
        options.ConnectTimeout = options.ReplyTimeout = Patience;
        Client client = Client.Connect(ticket ?? Ticket, new Point(x, 0), options);
        Record(client);
        Hears(client, "connected");
        return client;
    }

    internal void Record(Client client)
    {
        Action<string> tell = (_told[client] = new Queue<string>()).Enqueue;
        client.Connected += () => tell("connected");
        client.Closed += why => tell($"closed {why.Kind}");
        client.MessageReceived += it => tell($"message {it.From} {it.Channel} {it.IsReliable} {it.Payload}");
        client.DirectReceived += it => tell($"direct {it.From} {it.Payload}");
        client.ObjectEntered += it => tell($"enter {it.Name} {it.Position} {it.State}");
        client.ObjectUpdated += it => tell($"update {it.Name} {it.Position} {it.State}");
        client.ObjectLeft += (it, isRemoved) => tell($"leave {it.Name} {isRemoved}");
        client.ObjectEmitted += it => tell($"emitted {it.ObjectName} {it.Number} {it.Payload}");
        client.EventsSkipped += (name, first, count) => tell($"skipped {name} {first} {count}");
        client.InteractionReceived += it => tell($"interaction {it.From} {it.ObjectName} {it.Command} {it.Payload}");
        client.ObjectAdopted += (it, from) => tell($"adopted {it.Name} {from}");
        client.InputReceived += it => tell($"input {it.From} {it.ObjectName} {it.Number} {it.Payload}");
        client.OfferReceived += it => tell($"offer {it.From} {it.Role} {it.Object.Name} {it.Object.State}");
        client.ClientJoined += (name, role, groups) => tell($"joined {name} {role} {string.Join(",", groups)}");
        client.ClientLeft += (name, cause) => tell($"left {name} {cause}");
        client.Rejected += (number, why) => tell($"rejected {number} {why.Kind}");
        client.Gap += () => tell("gap");
    }

    internal void Until(Func<bool> isOver)
    {
        for (var watch = Stopwatch.StartNew(); !isOver(); Thread.Sleep(1))
        {
            if (watch.Elapsed > Patience) throw new TimeoutException();
            foreach (Client client in _told.Keys) client.Poll();
        }
    }

    internal void Hears(Client client, params string[] lines)
    {
        foreach (string line in lines)
        {
            Until(() => _told[client].Count > 0);
            Same(_told[client].Dequeue(), line);
        }
    }

    internal void Finish(Task task)
    {
        Until(() => task.IsCompleted);
        task.GetAwaiter().GetResult();
    }

    internal T Result<T>(Task<T> task)
    {
        Finish(task);
        return task.Result;
    }

    /// <summary>Leaves the polling and disposing of a client to the test.</summary>
    internal Client Release(Client client)
    {
        _told.Remove(client);
        return client;
    }

    public void Dispose()
    {
        foreach (Client client in _told.Keys) client.Dispose();
        Same(Client.Shutdown(Patience), true);
    }
}
