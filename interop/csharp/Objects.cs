using System;
using System.Collections.Generic;
using System.Text;
using System.Threading.Tasks;
using Vast;
using static Stage;

internal static class Objects
{
    public static void AWatchHasTypesAndAMargin(Stage stage)
    {
        Client cat = stage.Join("cat", 100), dan = stage.Join("dan", 900);
        var options = new WatchOptions { Types = new[] { "boat", "ship" }, LeaveMargin = 5, FalloffNear = 2000 };
        options.FalloffSleep = TimeSpan.FromSeconds(0.1);
        options.FalloffFar = 1000;
        Fails(ErrorKind.Invalid, "", () => dan.Watch(Area.Everywhere, options));
        options.FalloffFar = 3000;
        options.Replaces = stage.Result(dan.Watch(Area.Circle(new Point(0, 0), 10), options));
        cat.Put("rock", new Point(0, 0));
        cat.Put("ship/7", new Point(1, 2, 3), new PutOptions { State = "new" });
        stage.Hears(dan, "enter cat/ship/7 (1, 2, 3) new");
        NetObject ship = dan.Find("cat/ship/7");
        Same($"{ship.Owner} {ship.Type} {ship.Id} {ship.Manager} {ship.Version} {ship.Birth > 0}", "cat ship 7 cat 0 True");

        cat.Put("ship/7", new Point(13, 0));
        stage.Hears(dan, "update cat/ship/7 (13, 0) new");
        Same(ship.Version, 1UL);
        cat.Put("ship/7", new Point(16, 0), new PutOptions { State = new byte[0] });
        stage.Hears(dan, "leave cat/ship/7 False");
        Same($"{dan.Objects.Count} {ship.SmoothedAt(dan.TimeMicros)}", "0 (13, 0)");

        stage.Finish(dan.Watch(Area.Everywhere, options));
        stage.Hears(dan, "enter cat/ship/7 (16, 0) ");
        cat.Put("boat", new Point(800, 0));
        stage.Hears(dan, "enter cat/boat (800, 0) ");
        dan.SetBudget(nearest: 1);
        stage.Hears(dan, "leave cat/ship/7 False");
        stage.Finish(dan.Unwatch(options.Replaces));
        stage.Hears(dan, "leave cat/boat False");
    }

    public static void WatchedFollowsTheEntersAndTheTask(Stage stage)
    {
        Client cat = stage.Join("cat", 100), dan = stage.Join("dan", 900);
        for (int index = 0; index < 500; index++) cat.Put($"well/{index}", new Point(index, 0));
        stage.Finish(cat.Flush());
        Task<WatchId> watch = dan.Watch(Area.Everywhere, new WatchOptions { Types = new[] { "well" } });
        var told = new List<string>();
        dan.Watched += id => told.Add($"{watch.IsCompleted && id.Equals(watch.Result)} {dan.Objects.Count}");
        stage.Until(() => told.Count > 0);
        stage.Finish(dan.Flush());
        Same(string.Join(", ", told), "True 500");
    }

    public static void ALateWatcherGetsTheRingFromItsFloor(Stage stage)
    {
        Client kit = stage.Join("kit", 100), dan = stage.Join("dan", 900);
        kit.Put("gun", new Point(0, 0), new PutOptions { EventsKept = 2 });
        for (int shot = 0; shot < 5; shot++) kit.Emit("gun", $"shot {shot}");
        stage.Finish(kit.Flush());
        dan.SetEventFloor("kit/gun", 1);
        dan.Watch(Area.Everywhere, new WatchOptions { Types = new[] { "gun" } });
        stage.Hears(dan, "enter kit/gun (0, 0) ", "skipped kit/gun 1 2", "emitted kit/gun 3 shot 3", "emitted kit/gun 4 shot 4");
        kit.Remove("gun");
        stage.Hears(dan, "leave kit/gun True");
    }

    public static void WatchersPredictWhatIsNotSent(Stage stage)
    {
        Client lou = stage.Join("lou", 100);
        lou.Watch(Area.Everywhere, new WatchOptions { Types = new[] { "car" }, Echo = true });
        Same(lou.Put("car", new Point(8, 0), new PutOptions { Threshold = 1 }), true);
        stage.Hears(lou, "enter lou/car (8, 0) ");
        Same(lou.Put("car", new Point(8.5, 0), new PutOptions { Threshold = 1 }), false);
        Same(lou.Put("car", new Point(8.5, 0), new PutOptions { Threshold = 1, Velocity = new Velocity(0, 4) }), true);
        stage.Hears(lou, "update lou/car (8.5, 0) ");
        NetObject car = lou.Find("lou/car");
        ulong later = lou.TimeMicros + 10000000;
        Same(Math.Round(car.SmoothedAt(later + 2000000).Y - car.PredictedAt(later).Y, 2), 8);
        Same(car.Velocity.Y, 4);
    }

    public static void ATurnIsSmoothedAndStays(Stage stage)
    {
        Client fay = stage.Join("fay", 100), dan = stage.Join("dan", 900);
        var turned = new Rotation(0.1f, -0.5f, 0.26f, 0.82f);
        dan.Watch(Area.Everywhere, new WatchOptions { Types = new[] { "top" } });
        fay.Put("top", new Point(0, 0));
        stage.Hears(dan, "enter fay/top (0, 0) ");
        NetObject top = dan.Find("fay/top");
        Same(top.Rotation.HasValue || top.SmoothedRotationAt(dan.TimeMicros).HasValue, false);

        fay.Put("top", new Point(0, 0), new PutOptions { Rotation = new Rotation(0, 0, 0, 1) });
        stage.Hears(dan, "update fay/top (0, 0) ");
        ulong before = dan.TimeMicros;
        fay.Put("top", new Point(0, 0), new PutOptions { Rotation = turned });
        stage.Hears(dan, "update fay/top (0, 0) ");
        Same(top.SmoothedRotationAt(before).Value.W > 0.95, true);
        Same(top.SmoothedRotationAt(dan.TimeMicros + 1000000), turned);

        fay.Put("top", new Point(1, 0));
        stage.Hears(dan, "update fay/top (1, 0) ");
        fay.Remove("top");
        stage.Hears(dan, "leave fay/top True");
        Same(top.SmoothedRotationAt(before), turned);
    }

    public static void PrecisionsStayUntilTheyAreZero(Stage stage)
    {
        Client gus = stage.Join("gus", 100), dan = stage.Join("dan", 900);
        var at = new Point(0, 0);
        var turned = new Rotation(0.1f, -0.5f, 0.26f, 0.82f);
        Fails(ErrorKind.Invalid, "length 1", () => gus.Put("kite", at, new PutOptions { Rotation = new Rotation(0, 0, 90, 0) }));
        Fails(ErrorKind.Invalid, "1e-6 to 1e6", () => gus.Put("kite", at, new PutOptions { Precision = double.NaN }));
        Fails(ErrorKind.Invalid, "1e-5 to 0.1", () => gus.Put("kite", at, new PutOptions { RotationPrecision = 1 }));
        dan.Watch(Area.Everywhere, new WatchOptions { Types = new[] { "kite" } });
        gus.Put("kite", at, new PutOptions { Precision = 0.5, RotationPrecision = 0.1 });
        stage.Hears(dan, "enter gus/kite (0, 0) ");
        NetObject kite = dan.Find("gus/kite");

        gus.Put("kite", new Point(2.1, 0), new PutOptions { Rotation = turned });
        stage.Hears(dan, "update gus/kite (2, 0) ");
        Same(kite.Rotation, new Rotation(0.1f, -0.5f, 0.3f, 0.8f));
        gus.Put("kite", new Point(4.1, 0), new PutOptions { RotationPrecision = 0 });
        stage.Hears(dan, "update gus/kite (4, 0) ");
        Same(kite.Rotation, turned);
        gus.Put("kite", new Point(4.1, 0), new PutOptions { Precision = 0 });
        stage.Hears(dan, "update gus/kite (4.1, 0) ");
    }

    public static void AnInteractionIsAnsweredOnceAndAtAnyTime(Stage stage)
    {
        Client max = stage.Join("max", 100), dan = stage.Join("dan", 900);
        var asks = new List<Interaction>();
        max.InteractionReceived += asks.Add;
        max.Put("door", new Point(0, 0));
        Task<byte[]> knock = dan.Interact("max/door", "knock", "twice"), open = dan.Interact("max/door", "open");
        stage.Hears(max, "interaction dan max/door knock twice", "interaction dan max/door open ");
        asks[1].Refuse("it is locked");
        Fails(ErrorKind.Refused, "it is locked", () => stage.Finish(open));
        asks[0].Reply($"who knocks {asks[0].Payload}?");
        Same(Encoding.UTF8.GetString(stage.Result(knock)), "who knocks twice?");
        Throws<InvalidOperationException>(() => asks[0].Reply());
    }

    public static void AnObjectGoesToAClientThatAdopts(Stage stage)
    {
        Client ned = stage.Join("ned", 100), eve = stage.Join("eve", 900, new ConnectOptions { Adopts = true });
        ned.Put("crate", new Point(0, 0));
        stage.Finish(ned.Give("crate", "eve"));
        stage.Hears(eve, "adopted ned/crate ned");
        Fails(ErrorKind.Refused, "", () => stage.Finish(eve.Give("ned/crate", "ned")));
        ned.SetAdopts(true);
        stage.Finish(eve.Give("ned/crate", "ned"));
        stage.Hears(ned, "adopted ned/crate eve");
    }
}
