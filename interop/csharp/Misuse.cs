using System;
using System.Threading;
using System.Threading.Tasks;
using Vast;
using static Stage;

internal static class Misuse
{
    public static void BadArgumentsThrowAndTheSessionGoesOn(Stage stage)
    {
        Client ann = stage.Join("ann", 100);
        Throws<ArgumentNullException>(() => ann.Send(null, ""));
        Throws<ArgumentNullException>(() => ann.Send("bob", (byte[])null));
        Throws<ArgumentNullException>(() => ann.Watch(Area.Everywhere, new WatchOptions { Types = new[] { "a", null } }));
        Fails(ErrorKind.Invalid, "NUL", () => ann.Send("ann\0other", ""));
        Fails(ErrorKind.Invalid, "surrogate", () => ann.Send("\ud83e", ""));
        Fails(ErrorKind.Invalid, "shape", () => ann.Subscribe("c", default(Area)));
        Fails(ErrorKind.Invalid, "", () => ann.Publish("c", Area.Polygon(), ""));
        Fails(ErrorKind.Invalid, "NaN", () => ann.Move(new Point(double.NaN, 0)));
        Fails(ErrorKind.NotFound, "watch", () => ann.Unwatch(default(WatchId)));
        stage.Finish(ann.Flush());
    }

    public static void AFailureToConnectIsTheOnlyEvent(Stage stage)
    {
        Fails(ErrorKind.Ticket, "ticket", () => Client.Connect("stub", new Point(0, 0)));
        Client nameless = Client.Connect(stage.Ticket, new Point(0, 0));
        string why = null;
        nameless.Closed += error => why = error.Message;
        stage.Record(nameless);
        Same(nameless.Status, Status.Connecting);
        Fails(ErrorKind.Unavailable, "still connecting", () => nameless.Flush());
        stage.Until(() => why != null);
        Same($"{why.Contains("name")} {nameless.Status} {nameless.Poll()}", "True Closed 0");
    }

    public static void AHandlerThatThrowsLosesNoOtherEvent(Stage stage)
    {
        Client ann = stage.Join("ann", 100);
        ann.DirectReceived += message =>
        {
            if (message.Payload.ToString() == "first") ann.Poll();
        };
        ann.Send("ann", "first");
        ann.Send("ann", "second");
        Task flush = ann.Flush();
        Throws<InvalidOperationException>(() => stage.Until(() => false));
        stage.Hears(ann, "direct ann first", "direct ann second");
        stage.Finish(flush);
    }

    public static void AHandlerMayDisposeItsClient(Stage stage)
    {
        Client ann = stage.Release(stage.Join("ann", 100));
        ann.Put("door", new Point(0, 0));
        Task unanswered = ann.Interact("ann/door", "open");
        string payload = null;
        ann.DirectReceived += message =>
        {
            ann.Dispose();
            payload += message.Payload.ToString();
        };
        ann.Send("ann", "first");
        ann.Send("ann", "second");
        stage.Until(() => ann.Poll() > 0 && ann.Status == Status.Closed);
        Same(payload, "first");
        Fails(ErrorKind.Closed, "disposed", () => stage.Finish(unanswered));
        Throws<ObjectDisposedException>(() => ann.Poll());
        Throws<ObjectDisposedException>(() => ann.Move(new Point(0, 0)));
        ann.Dispose();
    }

    public static void AForgottenClientLeavesWhenItIsCollected(Stage stage)
    {
        // Mono scans stacks conservatively, so the client must never be on this one.
        var thread = new Thread(() => Client.Connect(stage.Ticket, new Point(0, 0), new ConnectOptions { Name = "lost" }));
        thread.Start();
        thread.Join();
        stage.Until(() =>
        {
            GC.Collect();
            return Client.Shutdown(TimeSpan.FromMilliseconds(10));
        });
    }
}
