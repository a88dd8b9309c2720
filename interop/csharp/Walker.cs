using System;
using System.Threading;
using System.Threading.Tasks;
using Vast;

/// <summary>A game loop that walks to and fro over a border, sending numbers: see ../cluster/native.test.ts.</summary>
internal sealed class Walker
{
    private readonly Client _client;
    private readonly int _laps;
    private int _lap, _handoffs, _sent;
    private bool _isResuming, _mustStop;

    private Walker(Client client, int laps)
    {
        _client = client;
        _laps = laps;
        client.MessageReceived += message => Report("message", $",'text':'{message.Payload}'");
        client.ObjectEntered += seen => Report("enter", $",'object':'{seen.Name}'");
        client.ObjectLeft += (seen, isRemoved) =>
            Report("leave", $",'object':'{seen.Name}','removed':{(isRemoved ? "true" : "false")}");
        client.HandedOff += matcher => Report("handoff", $",'matcher':{matcher},'count':{++_handoffs}");
        client.Gap += () => Report("gap", $",'matcher':{client.Matcher}");
        client.Rejected += (number, why) => Report("rejected");
        client.DirectReceived += message => _mustStop = true;
    }

    private static int Main(string[] args)
    {
        var options = new ConnectOptions { Name = "walker", ConnectTimeout = TimeSpan.FromSeconds(60) };
        using (Client client = Client.Connect(args[0], new Point(400, 100), options))
        {
            new Walker(client, int.Parse(args[1])).Run();
        }
        return Client.Shutdown(TimeSpan.FromSeconds(60)) ? 0 : 1;
    }

    private static void Report(string name, string fields = "") =>
        Console.WriteLine($"{{'event':'{name}'{fields}}}".Replace('\'', '"'));

    private void Run()
    {
        while (_client.Poll(1) == 0) Thread.Sleep(1);
        Finish(_client.Subscribe("down", Area.AroundMe(200)));
        Finish(_client.Watch(Area.AroundMe(200)));
        Report("ready");
        for (; !_mustStop; Thread.Sleep(4))
        {
            _client.Poll();
            bool isResuming = _client.Status == Status.Resuming;
            if (isResuming && !_isResuming) Report("resuming");
            _isResuming = isResuming;
            Walk();
            // Direct sends and publications share one order.
            if (_sent % 5 == 0) _client.Send("rust", $"{_sent++}");
            else _client.Publish("up", _client.Position, $"{_sent++}");
        }
        Finish(_client.Flush());
        Report("done", $",'sent':{_sent}");
    }

    // The tree is in view from the west side only.
    private void Walk()
    {
        bool isWest = _lap % 2 == 0, seesTree = _client.Find("rust/tree") != null;
        if (_lap > _laps || _handoffs < _lap || seesTree != isWest) return;
        if (++_lap > _laps)
        {
            Report("walked", $",'matcher':{_client.Matcher}");
            return;
        }
        _client.Move(new Point(isWest ? 600 : 400, 100));
        _client.Put("avatar", _client.Position, new PutOptions { State = $"lap {_lap}" });
    }

    private void Finish(Task task)
    {
        for (; !task.IsCompleted; Thread.Sleep(1)) _client.Poll();
        task.GetAwaiter().GetResult();
    }
}
