//! Rights, audiences, tethers, inputs, presence and offers, through `vast ticket` and `vast client`.

use serde_json::{Value, json};

use crate::cluster::{Cluster, EAST, WEST};
use crate::process::{Process, run};

/// A `vast client`, and the events that it has printed and the test has yet to look at.
struct Shell {
    process: Process,
    events: Vec<Value>,
}

impl Shell {
    /// Servers live at one matcher, and players at the other.
    fn server(cluster: &Cluster, name: &str, flags: &str) -> Self {
        let process = cluster.shell_with(name, "--role server", &format!("--at {WEST} {flags}"));
        Self { process, events: Vec::new() }
    }

    fn player(cluster: &Cluster, name: &str, grants: &str) -> Self {
        let process = cluster.shell_with(name, grants, &format!("--at {EAST}"));
        Self { process, events: Vec::new() }
    }

    fn write(&mut self, line: Value) {
        self.process.write(line.to_string());
    }

    /// Takes the first event that fits, whether it has come or not.
    #[track_caller]
    fn take(&mut self, fits: impl Fn(&Value) -> bool) -> Value {
        loop {
            if let Some(index) = self.events.iter().position(&fits) {
                return self.events.remove(index);
            }
            let Some(next) = self.process.events().next() else {
                panic!("no such event is among {:?}", self.events);
            };
            self.events.push(next);
        }
    }

    #[track_caller]
    fn event(&mut self, name: &str) -> Value {
        self.take(|line| line["event"] == name)
    }

    #[track_caller]
    fn answer(&mut self) -> Value {
        self.take(|line| line["line"].is_u64())
    }

    #[track_caller]
    fn ok(&mut self, line: Value) -> Value {
        self.write(line);
        let answer = self.answer();
        assert_eq!(answer["event"], "ok", "{answer}");
        answer
    }

    #[track_caller]
    fn fails(&mut self, line: Value, cause: &str) {
        self.write(line);
        let answer = self.answer();
        assert!(answer["message"].as_str().is_some_and(|it| it.contains(cause)), "{answer}");
    }

    /// Watches, and names what is in the area.
    #[track_caller]
    fn first_view(&mut self, watch: Value) -> Vec<String> {
        self.ok(watch);
        self.event("watched");
        let enters = self.events.extract_if(.., |line| line["event"] == "enter");
        let mut names: Vec<_> =
            enters.map(|it| it["object"].as_str().unwrap().to_owned()).collect();
        names.sort();
        names
    }
}

fn cluster() -> Cluster {
    Cluster::start("", 1, &[WEST, EAST])
}

fn subscribe(channel: &str) -> Value {
    json!({"op":"subscribe","id":channel,"channel":channel,"area":"everywhere"})
}

fn publish(channel: &str, text: &str) -> Value {
    json!({"op":"publish","channel":channel,"area":"everywhere","text":text})
}

fn put(object: &str) -> Value {
    json!({"op":"put","object":object,"at":[700,500]})
}

fn watch() -> Value {
    json!({"op":"watch","id":"w","area":"everywhere"})
}

fn flush() -> Value {
    json!({"op":"flush"})
}

fn with(mut line: Value, field: &str, value: Value) -> Value {
    line[field] = value;
    line
}

#[test]
fn each_right_allows_what_it_lists_and_its_refusal_names_it() {
    let cluster = cluster();
    let mut gs = Shell::server(&cluster, "gs", "");
    let rights = "--publish chat --publish team/* --subscribe world* --send-to g* --create avatar";
    let mut ann = Shell::player(&cluster, "ann", rights);
    let mut bob = Shell::player(
        &cluster,
        "bob",
        "--publish none --subscribe none --send-to none --create none",
    );
    let send = |to: &str| json!({"op":"send","to":to,"text":"hi"});
    for line in [subscribe("chat"), subscribe("team/red"), watch()] {
        gs.ok(line);
    }
    for line in [
        publish("chat", "a"),
        publish("team/red", "b"),
        subscribe("world/1"),
        send("gs"),
        put("avatar"),
    ] {
        ann.ok(line);
    }
    assert_eq!(
        [gs.event("message")["text"].take(), gs.event("message")["text"].take()],
        ["a", "b"]
    );
    assert_eq!(gs.event("direct")["role"], "player");
    assert_eq!(gs.event("enter")["object"], "ann/avatar");

    ann.fails(publish("world/1", ""), "`publish`");
    ann.fails(subscribe("chat"), "`subscribe`");
    ann.fails(send("bob"), "`send_to`");
    ann.fails(put("npc/1"), "`create`");
    bob.fails(publish("none", ""), "`publish`");
    bob.fails(subscribe("none"), "`subscribe`");
    bob.fails(send("gs"), "`send_to`");
    bob.fails(put("none"), "`create`");
    for line in [
        json!({"op":"presence"}),
        json!({"op":"group","client":"ann","add":["red"]}),
        json!({"op":"attach","client":"ann","object":"ann/avatar"}),
        json!({"op":"detach","client":"ann"}),
        json!({"op":"disconnect","client":"gs"}),
    ] {
        ann.fails(line, "the role `server`");
    }
}

#[test]
fn a_ticket_with_a_bad_right_is_not_made() {
    let cluster = Cluster::init("entry = '127.0.0.1:1'");
    let ticket = |flags: &[&str]| run(cluster.vast("ticket --name ann").args(flags));
    for flag in ["--publish", "--subscribe", "--send-to", "--create"] {
        ticket(&[flag, "none", flag, "a"])
            .assert_failure(2, &format!("`{flag}` can have no other"));
        ticket(&[flag, ""]).assert_failure(2, &format!("`{flag}` is empty"));
        ticket(&[flag, &"x".repeat(129)]).assert_failure(2, "the most is 128");
        ticket(&[flag, "a\nb"]).assert_failure(2, "control character");
        ticket(&[flag]).assert_failure(2, "a value is required");
    }
    ticket(&["--send-to", "gs/1"]).assert_failure(2, "contains `/`");
    ticket(&["--create", "avatar/ann"]).assert_failure(2, "contains `/`");
    ticket(&["--group", ""]).assert_failure(2, "the group is empty");
    ticket(&["--tethered=yes"]).assert_failure(2, "--tethered");
    let groups: Vec<_> = (0..65).map(|number| format!("--group={number}")).collect();
    let groups: Vec<_> = groups.iter().map(String::as_str).collect();
    ticket(&groups).assert_failure(2, "64");
    ticket(&groups[1..]).success();
}

#[test]
fn events_tell_the_role_and_a_watch_can_ask_for_servers_objects() {
    let cluster = cluster();
    let mut gs = Shell::server(&cluster, "gs", "");
    let (mut ann, mut bob) =
        (Shell::player(&cluster, "ann", ""), Shell::player(&cluster, "bob", ""));
    for shell in [&mut gs, &mut ann, &mut bob] {
        shell.ok(put("npc"));
        shell.ok(flush());
    }
    assert_eq!(ann.first_view(with(watch(), "servers_only", json!(true))), ["gs/npc"]);
    ann.ok(subscribe("chat"));
    gs.ok(put("tree"));
    gs.ok(publish("chat", ""));
    gs.ok(json!({"op":"send","to":"ann","text":""}));
    gs.ok(json!({"op":"interact","object":"ann/npc","command":"greet"}));
    for event in ["enter", "message", "direct", "interaction"] {
        assert_eq!(ann.event(event)["role"], "server", "{event}");
    }
    ann.ok(watch());
    assert_eq!(ann.event("enter")["object"], "bob/npc");
}

#[test]
fn an_audience_holds_for_objects_and_publications_as_groups_change() {
    let cluster = cluster();
    let mut gs = Shell::server(&cluster, "gs", "");
    let mut ann = Shell::player(&cluster, "ann", "--group red");
    let mut bob = Shell::player(&cluster, "bob", "");
    let red = json!({"groups":["red"]});
    gs.ok(with(put("unit"), "audience", red.clone()));
    gs.ok(with(put("plan"), "audience", json!({})));
    gs.ok(
        json!({"op":"put","object":"bag","at":[0,0],"audience":{"names":["bob"],"anywhere":true}}),
    );
    gs.ok(with(put("unit"), "text", json!("keeps its audience")));
    gs.ok(flush());
    let near = with(watch(), "area", json!({"circle":{"at":[700,500],"radius":10}}));
    assert_eq!(ann.first_view(near.clone()), ["gs/unit"]);
    assert_eq!(bob.first_view(near), ["gs/bag"]);

    ann.ok(subscribe("orders"));
    bob.ok(subscribe("orders"));
    // Written at once: a line must wait for the change of groups before it.
    let lines = [
        with(publish("orders", "first"), "audience", red.clone()),
        flush(),
        json!({"op":"group","client":"bob","add":["red"],"remove":[]}),
        json!({"op":"group","client":"ann","remove":["red"]}),
        with(publish("orders", "second"), "audience", red),
        with(publish("orders", "third"), "audience", json!("all")),
    ];
    gs.process.write(lines.map(|line| line.to_string()).join("\n"));
    (0..6).for_each(|_| assert_eq!(gs.answer()["event"], "ok"));
    assert_eq!([(); 2].map(|()| ann.event("message")["text"].take()), ["first", "third"]);
    assert_eq!([(); 2].map(|()| bob.event("message")["text"].take()), ["second", "third"]);
    assert_eq!(ann.event("leave")["object"], "gs/unit");
    assert_eq!(bob.event("enter")["has_audience"], true);

    gs.ok(with(put("unit"), "audience", json!("all")));
    assert_eq!(ann.event("enter").get("has_audience"), None);
    gs.fails(json!({"op":"group","client":"nobody","add":["red"]}), "nobody");
}

#[test]
fn a_tethered_player_sees_around_its_avatar_and_steers_it() {
    let cluster = cluster();
    let mut gs = Shell::server(&cluster, "gs", "");
    let mut ann = Shell::player(&cluster, "ann", "--tethered --extent-max 100");
    let around =
        json!({"op":"watch","id":"w","follow":true,"area":{"circle":{"at":[0,0],"radius":50}}});
    ann.fails(json!({"op":"move","to":[1,1]}), "`tethered`");
    ann.fails(with(around.clone(), "follow", json!(false)), "`tethered`");
    gs.ok(json!({"op":"put","object":"rock","at":[750,500]}));
    gs.ok(flush());
    ann.ok(around);

    let avatar = |x: u32| json!({"op":"put","object":"avatar/ann","at":[x,100]});
    gs.ok(with(avatar(100), "controller", json!("ann")));
    gs.fails(json!({"op":"attach","client":"ann","object":"gs/nothing"}), "gs/nothing");
    gs.ok(json!({"op":"attach","client":"ann","object":"gs/avatar/ann"}));
    let expected = json!({"event":"enter","object":"gs/avatar/ann","at":[100,100],"version":0,"text":"","role":"server","controller":"ann","last_input":0});
    assert_eq!(ann.event("enter"), expected);

    let numbers = ["w", "d"].map(|text| {
        let number = ann.ok(json!({"op":"input","object":"gs/avatar/ann","text":text}))["number"].take();
        let expected = json!({"event":"input","from":"ann","object":"gs/avatar/ann","number":number,"text":text});
        assert_eq!(gs.event("input"), expected);
        number
    });
    gs.ok(with(avatar(101), "last_input", numbers[0].clone()));
    assert_eq!(ann.event("update")["last_input"], numbers[0]);
    gs.ok(avatar(102));
    assert_eq!(ann.event("update")["last_input"], numbers[1]);
    gs.ok(with(avatar(103), "controller", Value::Null));
    assert_eq!(ann.event("update").get("controller"), None);

    gs.ok(json!({"op":"detach","client":"ann"}));
    assert_eq!(ann.event("leave")["object"], "gs/avatar/ann");
}

#[test]
fn a_server_is_told_who_comes_and_why_they_go() {
    let cluster = cluster();
    let mut gs = Shell::server(&cluster, "gs", "");
    let mut ann = Shell::player(&cluster, "ann", "--group red");
    gs.ok(json!({"op":"presence"}));
    assert_eq!(
        gs.events,
        [json!({"event":"joined","name":"ann","role":"player","groups":["red"]})]
    );
    gs.events.clear();
    let left = |name: &str, cause: &str| json!({"event":"left","name":name,"cause":cause});
    ann.process.finish().success();
    assert_eq!(gs.event("left"), left("ann", "left"));

    let _first = Shell::player(&cluster, "bob", "");
    assert_eq!(gs.event("joined")["name"], "bob");
    let mut bob = Shell::player(&cluster, "bob", "");
    assert_eq!(gs.event("left"), left("bob", "replaced"));
    assert_eq!(gs.event("joined")["name"], "bob");

    gs.ok(json!({"op":"disconnect","client":"bob","reason":"no camping"}));
    assert_eq!(bob.event("closed")["message"], "no camping");
    bob.process.finish().assert_failure(1, "no camping");
    assert_eq!(gs.event("left"), left("bob", "kicked"));
}

#[test]
fn a_crashed_client_is_lost() {
    let cluster = Cluster::start("client_timeout = '5s'", 1, &[WEST]);
    let (mut gs, ann) = (Shell::server(&cluster, "gs", ""), Shell::player(&cluster, "ann", ""));
    gs.ok(json!({"op":"presence"}));
    ann.process.signal("KILL");
    assert_eq!(gs.event("left"), json!({"event":"left","name":"ann","cause":"lost"}));
}

#[test]
fn offers_are_adopted_declined_or_judged() {
    let cluster = cluster();
    let mut judge = Shell::server(&cluster, "judge", "--offers judge");
    let _shy = Shell::server(&cluster, "shy", "--offers decline");
    let bob = cluster.shell_with("bob", "", "--offers adopt");
    let mut ann = Shell::player(&cluster, "ann", "");
    let give = |object: &str, to: &str| json!({"op":"give","object":object,"to":to});
    ann.ok(with(put("crate/1"), "text", json!("gold")));
    ann.fails(give("crate/1", "shy"), "does not adopt");

    ann.write(give("crate/1", "judge"));
    let mut offer = judge.event("offer");
    offer["version"].take();
    let expected = json!({"event":"offer","offer":1,"object":"ann/crate/1","at":[700,500],"version":null,"text":"gold","from":"ann","role":"player"});
    assert_eq!(offer, expected);
    judge.ok(json!({"op":"decline","offer":1,"reason":"too heavy"}));
    assert_eq!(ann.answer()["message"], "too heavy");
    judge.fails(json!({"op":"accept","offer":1}), "no offer 1");

    ann.write(give("crate/1", "judge"));
    assert_eq!(judge.event("offer")["offer"], 2);
    judge.ok(json!({"op":"accept","offer":2}));
    assert_eq!(ann.answer()["event"], "ok");
    assert_eq!(judge.event("adopted")["role"], "player");

    judge.ok(with(put("ann/crate/1"), "text", json!("lead")));
    judge.ok(give("ann/crate/1", "bob"));
    let adopted = bob.event("adopted");
    assert_eq!(["from", "role", "text"].map(|it| &adopted[it]), ["judge", "server", "lead"]);
}
