using System;
using System.Collections.Generic;
using System.Reflection;
using System.Threading.Tasks;
using Vast;
using static Stage;

/// <summary>
/// Games with a server. The arguments are tickets: a server's, a player's, and that of a tethered player in the group red
/// who may publish nothing.
/// </summary>
internal static class Authority
{
    private static readonly string[] Red = { "red" };
    private static string _server, _tethered;

    private static void Main(string[] args)
    {
        _server = args[0];
        _tethered = args[2];
        foreach (MethodInfo test in typeof(Authority).GetMethods(BindingFlags.Public | BindingFlags.Static))
        {
            Console.WriteLine(test.Name);
            using (var stage = new Stage(args[1])) test.Invoke(null, new object[] { stage });
        }
        Console.WriteLine("all passed");
    }

    private static Client Server(Stage stage) => stage.Join("gs", 100, ticket: _server);

    private static Client Tethered(Stage stage) => stage.Join("ann", 900, ticket: _tethered);

    public static void AServerIsToldWhoComesAndGoes(Stage stage)
    {
        Client gs = Server(stage), ann = Tethered(stage);
        stage.Finish(gs.Presence());
        stage.Hears(gs, "joined ann Player red");
        string reason = null;
        ann.Closed += why => reason = why.Message;
        stage.Finish(gs.Disconnect("ann", "no camping"));
        stage.Hears(ann, "closed Banned");
        Same(reason, "no camping");
        stage.Hears(gs, "left ann Kicked");

        stage.Join("dan", 900);
        stage.Hears(gs, "joined dan Player ");
        Client dan = stage.Join("dan", 900);
        stage.Hears(gs, "left dan Replaced", "joined dan Player ");
        stage.Finish(dan.Leave());
        stage.Hears(gs, "left dan Left");
    }

    public static void BadUseIsRefused(Stage stage)
    {
        Client gs = Server(stage), ann = Tethered(stage);
        Fails(ErrorKind.Forbidden, "`publish`", () => ann.Publish("chat", Area.AroundMe(1), ""));
        Fails(ErrorKind.Forbidden, "`tethered`", () => ann.Move(new Point(1, 1)));
        Fails(ErrorKind.Forbidden, "`server`", () => ann.Presence());
        Fails(ErrorKind.Forbidden, "`server`", () => ann.Group("ann", Red));
        Fails(ErrorKind.Limit, "512", () => ann.SendInput("gs/avatar", new byte[513]));
        Fails(ErrorKind.NotFound, "nobody", () => stage.Finish(gs.Detach("nobody")));
        Fails(ErrorKind.Invalid, "empty", () => gs.Group("ann", new[] { "" }));
        Fails(ErrorKind.Invalid, "only an object's", () => gs.Publish("c", Area.Everywhere, new Audience(anywhere: true), ""));
        Fails(ErrorKind.Invalid, "NUL", () => new Audience(new[] { "a\0" }));
        Throws<ArgumentNullException>(() => new Audience(groups: new string[] { null }));
        Throws<ArgumentNullException>(() => gs.Publish("c", Area.Everywhere, null, ""));
        var both = new ConnectOptions { JudgesOffers = true, Adopts = false };
        Fails(ErrorKind.Invalid, "judges", () => Client.Connect(stage.Ticket, new Point(0, 0), both));
    }

    public static void ATetheredPlayerSteersItsAvatar(Stage stage)
    {
        Client gs = Server(stage), ann = Tethered(stage);
        stage.Finish(ann.Watch(Area.AroundMe(50)));
        gs.Put("avatar", new Point(100, 0), new PutOptions { Controller = "ann" });
        stage.Finish(gs.Attach("ann", "gs/avatar"));
        stage.Hears(ann, "enter gs/avatar (100, 0) ");
        NetObject avatar = ann.Find("gs/avatar");
        Same($"{avatar.Controller} {avatar.Role} {avatar.HasAudience}", "ann Server False");

        var x = new Prediction<double, int>(100, (at, step) => at + step);
        ann.ObjectUpdated += it => x.Reconcile(it.LastInput, it.Position.X);
        ulong first = ann.SendInput("gs/avatar", "5"), second = ann.SendInput("gs/avatar", "7");
        x.Apply(first, 5);
        x.Apply(second, 7);
        Same(x.State, 112);
        stage.Hears(gs, $"input ann gs/avatar {first} 5", $"input ann gs/avatar {second} 7");
        // The first step runs into a wall.
        gs.Put("avatar", new Point(103, 0), new PutOptions { LastInput = first });
        stage.Hears(ann, "update gs/avatar (103, 0) ");
        Same(x.State, 110);
        gs.Put("avatar", new Point(109, 0));
        stage.Hears(ann, "update gs/avatar (109, 0) ");
        Same(x.State, 109);

        gs.Put("avatar", new Point(108, 0), new PutOptions { Controller = "" });
        stage.Hears(ann, "update gs/avatar (108, 0) ");
        Same(avatar.Controller, "");
        stage.Finish(gs.Detach("ann"));
        stage.Hears(ann, "leave gs/avatar False");
    }

    public static void APredictionKeepsTheNewestInputs(Stage stage)
    {
        var count = new Prediction<int, int>(0, (sum, step) => sum + step);
        for (ulong number = 1; number <= 1030; number++) count.Apply(number, 1);
        count.Reconcile(0, 0);
        Same(count.State, 1024);
    }

    public static void AnAudienceFollowsTheGroups(Stage stage)
    {
        Client gs = Server(stage), bob = stage.Join("bob", 900);
        var red = new Audience(groups: Red);
        var roles = new List<Role>();
        bob.MessageReceived += it => roles.Add(it.Role);
        gs.Put("unit", new Point(0, 0), new PutOptions { Audience = red });
        gs.Put("unit", new Point(1, 0));
        stage.Finish(gs.Flush());
        stage.Finish(bob.Subscribe("orders", Area.Everywhere));
        stage.Finish(bob.Watch(Area.Circle(new Point(0, 0), 10)));
        gs.Publish("orders", Area.Everywhere, red, "secret");
        gs.Publish("orders", Area.Everywhere, Audience.All, "open");
        stage.Hears(bob, "message gs orders True open");
        Same(roles[0], Role.Server);

        stage.Finish(gs.Group("bob", add: Red));
        stage.Hears(bob, "enter gs/unit (1, 0) ");
        Same(bob.Find("gs/unit").HasAudience, true);
        gs.PublishBulk("orders", Area.Everywhere, red, "map");
        stage.Hears(bob, "message gs orders True map");
        stage.Finish(gs.Group("bob", remove: Red));
        stage.Hears(bob, "leave gs/unit False");
        gs.Put("unit", new Point(2, 0), new PutOptions { Audience = Audience.All });
        stage.Hears(bob, "enter gs/unit (2, 0) ");
        gs.Put("bag", new Point(900, 900), new PutOptions { Audience = new Audience(new[] { "eve", "bob" }, anywhere: true) });
        stage.Hears(bob, "enter gs/bag (900, 900) ");
    }

    public static void OffersAreJudged(Stage stage)
    {
        Client gs = Server(stage), bob = stage.Join("bob", 900), cat = stage.Join("cat", 0, new ConnectOptions { JudgesOffers = true });
        var offers = new List<Offer>();
        gs.OfferReceived += offers.Add;
        gs.JudgeOffers();
        stage.Finish(bob.Watch(Area.Everywhere, new WatchOptions { ServersOnly = true, Echo = true, Types = new[] { "crate" } }));
        bob.Put("crate", new Point(0, 0), new PutOptions { State = "gold" });
        Task given = bob.Give("crate", "gs");
        stage.Hears(gs, "offer bob Player bob/crate gold");
        offers[0].Decline("too heavy");
        Fails(ErrorKind.Refused, "too heavy", () => stage.Finish(given));
        Throws<InvalidOperationException>(() => offers[0].Accept());

        given = bob.Give("crate", "gs");
        stage.Hears(gs, "offer bob Player bob/crate gold");
        offers[1].Accept();
        stage.Finish(given);
        stage.Hears(gs, "adopted bob/crate bob");
        // Only now that a server manages it does the watch take it.
        stage.Hears(bob, "enter bob/crate (0, 0) gold");
        Same(bob.Find("bob/crate").Role, Role.Server);
        gs.InteractionReceived += it => it.Refuse($"not for a {it.Role}");
        Fails(ErrorKind.Refused, "not for a Player", () => stage.Finish(bob.Interact("bob/crate", "open")));

        cat.OfferReceived += it => it.Accept();
        stage.Finish(gs.Give("bob/crate", "cat"));
        stage.Hears(cat, "offer gs Server bob/crate gold", "adopted bob/crate gs");
    }
}
