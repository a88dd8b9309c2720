using System;
using System.Threading.Tasks;
using Vast;
using static Stage;

internal static class Messages
{
    public static void EachShapeHearsWhatIsInsideIt(Stage stage)
    {
        Client ann = stage.Join("ann", 100), bob = stage.Join("bob", 900);
        var options = new SubscribeOptions();
        Action<Area, Point, Point> check = (area, outside, inside) =>
        {
            options.Replaces = stage.Result(bob.Subscribe("shapes", area, options));
            ann.Publish("shapes", outside, "outside");
            ann.Publish("shapes", inside, "inside");
            stage.Hears(bob, "message ann shapes True inside");
        };
        var origin = new Point(0, 0);
        check(new Point(1, 2), new Point(2, 1), new Point(1, 2));
        check(Area.Circle(origin, 10), new Point(8, 8), new Point(7, 7, 500));
        check(Area.Rect(origin, new Point(10, 20)), new Point(20, 10), new Point(10, 20));
        check(Area.Polygon(origin, new Point(10, 0), new Point(0, 10)), new Point(6, 6), new Point(4, 4));
        check(Area.Sphere(new Point(0, 0, 50), 10), new Point(0, 0, 0), new Point(0, 0, 45));
        check(Area.AroundMe(10), origin, new Point(905, 0));

        stage.Finish(bob.Unsubscribe(options.Replaces));
        ann.Publish("shapes", Area.Everywhere, "unheard");
        ann.Send("bob", "last");
        stage.Hears(bob, "direct ann last");
    }

    public static void APayloadIsTextOrAnyPartOfAnArray(Stage stage)
    {
        Client zoe = stage.Join("Zoë 🦀", 100);
        stage.Finish(zoe.Subscribe("ü", Area.Everywhere, new SubscribeOptions { Echo = true }));
        zoe.Publish("ü", zoe.Position, new byte[0], reliable: false);
        stage.Hears(zoe, "message Zoë 🦀 ü False ");
        string large = new string('é', 5000);
        using (zoe.Batch())
        {
            zoe.Send(zoe.Name, new ArraySegment<byte>(new byte[] { 120, 97, 0, 98, 120 }, 1, 3));
            zoe.Send(zoe.Name, large);
            zoe.Send(zoe.Name, default(Payload));
        }
        stage.Hears(zoe, "direct Zoë 🦀 a\0b", "direct Zoë 🦀 " + large, "direct Zoë 🦀 ");
    }

    public static void ARejectionIsRaisedBeforeTheNextFlushCompletes(Stage stage)
    {
        Client ann = stage.Join("ann", 100);
        ulong number = ann.Send("nobody", "");
        Task flush = ann.Flush();
        ann.Rejected += (_, why) => Same(flush.IsCompleted, false);
        stage.Finish(flush);
        stage.Hears(ann, $"rejected {number} NotFound");
    }

    public static void BulkMessagesArriveWholeAndInTheirOrder(Stage stage)
    {
        Client ann = stage.Join("ann", 100), bob = stage.Join("bob", 900);
        stage.Finish(bob.Subscribe("terrain", Area.Everywhere));
        string terrain = new string('é', 100000);
        ann.PublishBulk("terrain", Area.Everywhere, terrain);
        ann.SendBulk("bob", "end");
        stage.Hears(bob, "message ann terrain True " + terrain, "direct ann end");
        stage.Hears(ann, $"rejected {ann.SendBulk("nobody", "")} NotFound");
    }

    public static void AFullQueueThrowsUntilThereIsRoom(Stage stage)
    {
        Client ann = stage.Join("ann", 100, new ConnectOptions { SendBytesMax = 8192 });
        Fails(ErrorKind.Full, "", () =>
        {
            while (true) ann.Publish("c", ann.Position, new byte[1000]);
        });
        stage.Finish(ann.Room());
        ann.Publish("c", ann.Position, new byte[1000]);
    }

    public static void TheSessionTellsHowItStands(Stage stage)
    {
        Client ann = stage.Join("ann", 100);
        ann.Move(new Point(101, 2, 3));
        ann.Renew(stage.Ticket);
        Same($"{ann.Name} {ann.Status} {ann.Position} {ann.Matcher > 0}", "ann Online (101, 2, 3) True");
        Same(Math.Abs((long)ann.TimeMicros / 1000000 - DateTimeOffset.UtcNow.ToUnixTimeSeconds()) < 30, true);
        stage.Until(() => ann.Rtt > TimeSpan.Zero);
        Same(ann.Rtt < Patience && ann.Loss >= 0 && ann.Loss < 1, true);
        Fails(ErrorKind.Limit, "payload_bytes_max", () => ann.Send("bob", new byte[ann.PayloadBytesMax + 1]));

        Client usurper = stage.Join("ann", 100);
        stage.Hears(ann, "closed Replaced");
        stage.Finish(usurper.Leave());
        stage.Hears(usurper, "closed Closed");
        Same(usurper.Status, Status.Closed);
    }

    public static void ALateEventRollsATimelineBack(Stage stage)
    {
        var word = new Timeline<string, char>("", (text, letter) => text + letter);
        foreach (string sender in new[] { "🦀", "\uff21", "ann" }) word.AddSender(sender);
        Same(word.Insert("🦀", 200, 'c'), false);
        Same(word.Insert("\uff21", 200, 'b'), true);
        Same(word.Insert("ann", 100, 'a'), true);
        word.Advance("ann", 300);
        Same($"{word.State} {word.FinalState} {word.FinalBeforeMicros}", "abc a 200");
        word.RemoveSender("🦀");
        word.FinalizeBefore(250);
        Same(word.FinalState, "abc");
        Fails(ErrorKind.Invalid, "too late", () => word.Insert("\uff21", 220, 'x'));
        Fails(ErrorKind.NotFound, "AddSender", () => word.Insert("🦀", 400, 'x'));
    }
}
