//! Nothing with an audience leaves the cluster, and all that enters it is a player's.

use vast_client::{Audience, ErrorKind, Interaction, Put, Role, Status};
use vast_core::name::Name;

use super::raw::{Raw, contains};
use super::*;

const SECRET: &str = "SECRET";
const LIFETIME_MILLIS: u16 = 50_000;

/// In the group `red`.
fn ticket(cluster: &LocalCluster, name: &str, role: Role, create: Option<&str>) -> String {
    let mut claims = cluster.claims("default", name, role).unwrap();
    claims.grants.rights.groups = vec![Name::new("group", "red").unwrap()];
    claims.grants.rights.create = create.map(|kind| vec![Name::new("type", kind).unwrap()]);
    cluster.ticket_for(&claims).unwrap().to_string()
}

fn gateway(ticket: String, trust: Option<Trust>) -> Gateway {
    let side = Side::Listen("tcp://127.0.0.1:0".parse().unwrap());
    let mut settings = Settings::new(ticket, PREFIX, side);
    settings.trust = trust;
    Gateway::start(settings).unwrap()
}

fn server(cluster: &LocalCluster) -> Client {
    Client::connect(ticket(cluster, "gs", Role::Server, None), (0.0, 0.0)).wait().unwrap()
}

/// Servers see everything, and so do the players that are listed.
fn gateways(cluster: &LocalCluster) -> impl Iterator<Item = Gateway> {
    let kinds = [("*", Role::Server), ("gateway", Role::Server), ("*", Role::Player)];
    kinds
        .into_iter()
        .map(|(name, role)| gateway(ticket(cluster, name, role, None), Some(Trust::any())))
}

fn put(state: &str) -> Put {
    Put::at((1.0, 1.0)).state(state)
}

fn hidden(state: &str) -> Put {
    put(state).audience(Audience::new().groups(["red"]))
}

/// Reads up to a packet with `text`. None on the way may have the secret.
#[track_caller]
fn hears_no_secret_before(raw: &mut Raw, text: &str) {
    loop {
        let data = raw.data();
        assert!(!contains(&data, SECRET), "{}", String::from_utf8_lossy(&data));
        if contains(&data, text) {
            return;
        }
    }
}

/// Returns once the gateway has seen all that the server has done, and answered what it would.
#[track_caller]
fn settle(server: &Client, raw: &mut Raw, mark: &str) {
    server.flush().wait().unwrap();
    for step in ["first", "second"] {
        server.put(&format!("unit/{mark}-{step}"), put("settled")).unwrap();
        raw.ask(&format!("gs/unit/{mark}-{step}/sync/0"), LIFETIME_MILLIS);
        hears_no_secret_before(raw, "settled");
    }
}

fn listing(gateway: &Gateway) -> Vec<u8> {
    let mut raw = Raw::new(gateway);
    raw.ask(&format!("discovery/{:016x}", rand::random::<u64>()), LIFETIME_MILLIS);
    raw.data()
}

fn interaction(client: &mut Client) -> Interaction {
    next(client, |it| if let Event::Interaction(it) = it { Some(it) } else { None })
}

#[test]
fn an_object_is_neither_served_nor_listed_until_its_audience_ends() {
    let cluster = cluster();
    for gateway in gateways(&cluster) {
        let (server, mut raw) = (server(&cluster), Raw::new(&gateway));
        server.put("unit/spy", hidden(SECRET)).unwrap();
        server.emit("unit/spy", SECRET).unwrap();
        raw.ask("gs/unit/spy/sync/0", LIFETIME_MILLIS);
        raw.ask("gs/unit/spy/events/0", LIFETIME_MILLIS);
        settle(&server, &mut raw, "hidden");
        let names = listing(&gateway);
        assert!(contains(&names, "gs/unit/hidden-first") && !contains(&names, "spy"));

        server.put("unit/spy", put("unmasked").audience(Audience::all())).unwrap();
        hears_no_secret_before(&mut raw, "unmasked");
        assert!(contains(&listing(&gateway), "gs/unit/spy"));
        server.leave().wait().unwrap();
    }
}

#[test]
fn an_object_that_gains_an_audience_is_withdrawn_with_its_segments_before_that_version() {
    let cluster = cluster();
    let read_only = gateway(ticket(&cluster, "*", Role::Server, None), None);
    for gateway in gateways(&cluster).chain([read_only]) {
        let (server, mut raw) = (server(&cluster), Raw::new(&gateway));
        // The secret is in the third segment, which is not asked for while the object is open.
        let long = ["a".repeat(6400), "b".repeat(6400), SECRET.to_owned()].concat();
        server.put("unit/spy", put(&long)).unwrap();
        raw.ask("gs/unit/spy/sync/0", LIFETIME_MILLIS);
        assert!(raw.hears("aaaa"));
        raw.ask_segment("gs/unit/spy/sync/0/1", 1, LIFETIME_MILLIS);
        assert!(raw.hears("bbbb") && contains(&listing(&gateway), "gs/unit/spy"));
        raw.ask("gs/unit/spy/sync/1", LIFETIME_MILLIS);
        raw.ask("gs/unit/spy/events/0", LIFETIME_MILLIS);

        server.put("unit/spy", hidden(SECRET)).unwrap();
        server.emit("unit/spy", SECRET).unwrap();
        server.put("unit/spy", put(&SECRET.repeat(2))).unwrap();
        settle(&server, &mut raw, "hidden");
        raw.ask_segment("gs/unit/spy/sync/0/1", 2, LIFETIME_MILLIS);
        settle(&server, &mut raw, "later");
        assert!(!contains(&listing(&gateway), "spy"));
        server.leave().wait().unwrap();
    }
}

#[test]
fn an_interaction_reaches_no_hidden_object_and_is_always_a_players() {
    let cluster = cluster();
    for gateway in gateways(&cluster) {
        let (mut server, bob) = (server(&cluster), on_ndn(&gateway, "bob"));
        server.put("unit/spy", hidden("")).unwrap();
        server.put("unit/door", put("")).unwrap();
        server.flush().wait().unwrap();
        let [hidden, absent] = ["spy", "nobody"].map(|id| {
            let error = bob.interact(&format!("gs/unit/{id}"), "hit", "").wait().unwrap_err();
            (error.kind(), error.to_string().replace(id, ""))
        });
        assert!(hidden == absent && hidden.0 == ErrorKind::NotFound, "{hidden:?}, {absent:?}");

        let _request = bob.interact("gs/unit/door", "open", "");
        let named = interaction(&mut server);
        assert_eq!((named.command(), named.role()), ("open", Role::Player));
        let mut raw = Raw::new(&gateway);
        raw.ask("gs/unit/interact/door", LIFETIME_MILLIS);
        let anonymous = interaction(&mut server);
        assert_eq!((anonymous.command(), anonymous.role()), ("interact", Role::Player));
        assert!(anonymous.from().contains("gateway"));
        server.leave().wait().unwrap();
    }
}

#[test]
fn a_producer_is_a_player_with_the_gateways_rights_and_never_keeps_a_server_from_its_name() {
    let cluster = cluster();
    let gateway = gateway(ticket(&cluster, "*", Role::Server, Some("status")), Some(Trust::any()));
    let mut cat = watching(on_quic(&cluster, "cat"));
    let impostor = on_ndn(&gateway, "gs");
    impostor.put("npc", put("fake")).unwrap();
    impostor.put("status", put("ndn")).unwrap();
    assert_eq!(sees(&mut cat, "gs/status", "ndn").role(), Role::Player);
    eventually(|| gateway.counters().imported == 2);
    impostor.put("status", put("later")).unwrap();
    sees(&mut cat, "gs/status", "later");
    assert!(cat.object("gs/npc").is_none());

    let server = server(&cluster);
    server.put("status", put("real")).unwrap();
    assert_eq!(sees(&mut cat, "gs/status", "real").role(), Role::Server);
    eventually(|| gateway.counters().imported == 0);
    server.flush().wait().unwrap();
    assert_eq!(server.status(), Status::Online);
}
