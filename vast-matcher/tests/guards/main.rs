//! What the matcher does with input that the SDK would never send.

mod authority;
mod bench;
mod delays;
mod effort;
mod lanes;
mod links;
mod peers;
mod revisions;

use std::time::Duration;

use bytes::Bytes;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use vast_core::error::{Error, ErrorKind};
use vast_core::geometry::{Area, Point, Rect};
use vast_core::grants::{Grants, Rights, Role};
use vast_core::io::{ConnId, Input, Protocol};
use vast_core::name::ObjectName;
use vast_core::wire::access::Access;
use vast_core::wire::client::{Down, Rank, SubscriptionSpec, Up};
use vast_core::wire::cluster::{Ban, Order};
use vast_core::wire::frame::put_frame;
use vast_core::wire::object::{Motion, Object, Ring};
use vast_core::wire::{control, hot};
use vast_matcher::MatcherSettings;

use self::bench::{Bench, ENTRY, name};

fn bench() -> Bench {
    Bench::new(MatcherSettings::default())
}

fn subscribe(id: u32, channel: &str, area: Area) -> Up {
    let spec = SubscriptionSpec { channel: name(channel), area, follow: false, echo: false };
    Up::Subscribe { request: id.into(), id, spec }
}

fn publication(reliable: bool, channel: &str, area: Area, payload: &[u8]) -> Vec<u8> {
    let mut frame = Vec::new();
    hot::Up::Publish { seq: 1, reliable, channel, area, payload }.put(&mut frame);
    frame
}

fn chat(payload: &[u8]) -> Vec<u8> {
    publication(true, "chat", Area::point((1.0, 1.0)), payload)
}

fn listener(bench: &mut Bench, token: &str, who: &str) -> ConnId {
    let conn = bench.join(token, who);
    bench.say(conn, &subscribe(1, "chat", Area::everywhere()));
    assert_eq!(errors(bench, conn), []);
    conn
}

fn errors(bench: &mut Bench, conn: ConnId) -> Vec<Error> {
    let error = |message| match message {
        Down::Closed { error }
        | Down::Failed { error, .. }
        | Down::Rejected { error, .. }
        | Down::Revoked { error, .. } => Some(error),
        _ => None,
    };
    bench.read(conn).0.into_iter().filter_map(error).collect()
}

#[track_caller]
fn assert_refused(bench: &mut Bench, conn: ConnId, kind: ErrorKind, cause: &str) {
    let errors = errors(bench, conn);
    assert!(
        matches!(&errors[..], [error] if error.kind() == kind && error.to_string().contains(cause)),
        "{errors:?}"
    );
}

fn object(bench: &Bench, full_name: &str, manager: &str) -> Object {
    Object {
        name: ObjectName::new(full_name).unwrap(),
        birth: bench.now.as_micros() + 5000,
        term: 0,
        manager: name(manager),
        version: 0,
        motion: Motion::default(),
        state_version: 0,
        state: Bytes::new(),
        ring: Ring::default(),
        access: Access::default(),
    }
}

#[test]
fn bad_numbers_and_shapes_are_refused_and_the_session_goes_on() {
    let mut bench = bench();
    let (ann, bob) = (bench.join("any", "ann"), listener(&mut bench, "any", "bob"));
    let bow_tie = Area::polygon([(0.0, 0.0), (2.0, 2.0), (2.0, 0.0), (0.0, 2.0)]);
    let far = [f64::NAN, f64::INFINITY, 1e26].map(|x| Area::point((x, 0.0)));
    for area in far.into_iter().chain([Area::circle((0.0, 0.0), -1.0), bow_tie]) {
        bench.say(ann, &subscribe(1, "chat", area.clone()));
        assert_refused(&mut bench, ann, ErrorKind::Invalid, "");
        bench.write(ann, &publication(true, "chat", area, b"bad"));
        assert_refused(&mut bench, ann, ErrorKind::Invalid, "");
    }
    let mut frame = Vec::new();
    hot::Up::Move { seq: 1, to: Point::new(f64::NAN, 0.0) }.put(&mut frame);
    bench.write(ann, &frame);
    assert_refused(&mut bench, ann, ErrorKind::Invalid, "NaN");
    bench.write(ann, &chat(b"good"));
    assert_eq!(bench.read(bob).1, [b"good"]);
}

#[test]
fn a_malformed_frame_is_named_and_an_unknown_one_is_skipped() {
    let mut bench = bench();
    let (ann, bob) = (bench.join("any", "ann"), listener(&mut bench, "any", "bob"));
    bench.write(ann, &[2, 130, 0x80]);
    assert_refused(&mut bench, ann, ErrorKind::Protocol, "malformed frame");
    bench.write(ann, &[3, 120, 1, 2, 3, 250, 1, 2]);
    assert_eq!(errors(&mut bench, ann), []);
    bench.write(ann, &chat(b"good"));
    assert_eq!(bench.read(bob).1, [b"good"]);
}

#[test]
fn a_frame_too_long_to_skip_ends_only_its_own_session() {
    let mut bench = bench();
    let (ann, bob) = (bench.join("any", "ann"), listener(&mut bench, "any", "bob"));
    bench.write(ann, &[0xff, 0xff, 0xff, 0x7f]);
    assert_refused(&mut bench, ann, ErrorKind::Protocol, "the most is");
    assert!(bench.wires.of(ann).is_closed && !bench.wires.of(bob).is_closed);
}

#[test]
fn a_ticket_decides_game_name_channels_and_extent() {
    let mut bench = bench();
    let forger = bench.join("forged", "eve");
    assert_refused(&mut bench, forger, ErrorKind::Ticket, "forged");
    let impostor = bench.join("ann-only", "bob");
    assert_refused(&mut bench, impostor, ErrorKind::Forbidden, "not for");

    let (stranger, bob) =
        (listener(&mut bench, "other-game", "bob"), listener(&mut bench, "any", "bob"));
    let ann = bench.join("any", "ann");
    bench.write(ann, &chat(b"hello"));
    assert_eq!((bench.read(bob).1.len(), bench.read(stranger).1.len()), (1, 0));

    let cat = bench.join("narrow", "cat");
    bench.say(cat, &subscribe(1, "team/red", Area::circle((0.0, 0.0), 50.0)));
    assert_eq!(errors(&mut bench, cat), []);
    bench.say(cat, &subscribe(2, "team/red", Area::circle((0.0, 0.0), 51.0)));
    assert_refused(&mut bench, cat, ErrorKind::Forbidden, "at most 100");
    bench.say(cat, &subscribe(3, "chat", Area::point((0.0, 0.0))));
    assert_refused(&mut bench, cat, ErrorKind::Forbidden, "channel");
    bench.write(cat, &chat(b"hello"));
    assert_refused(&mut bench, cat, ErrorKind::Forbidden, "channel");
    bench.write(cat, &publication(true, "team/red", Area::everywhere(), b"hello"));
    assert_refused(&mut bench, cat, ErrorKind::Forbidden, "at most 100");
    assert_eq!(bench.read(bob).1.len(), 0);
}

#[test]
fn each_limit_is_named_when_it_is_reached() {
    let mut settings = MatcherSettings { clients_max: 1, ..MatcherSettings::default() };
    let limits = &mut settings.player_limits;
    (limits.payload_bytes_max, limits.subscriptions_max, limits.channels_max) = (8, 1, 1);
    (limits.objects_max, limits.polygon_vertices_max) = (1, 3);
    let mut bench = Bench::new(settings);
    let ann = listener(&mut bench, "any", "ann");

    bench.write(ann, &chat(b"nine byte"));
    assert_refused(&mut bench, ann, ErrorKind::Limit, "payload_bytes_max");
    bench.say(ann, &subscribe(2, "chat", Area::everywhere()));
    assert_refused(&mut bench, ann, ErrorKind::Limit, "subscriptions_max");
    bench.say(
        ann,
        &subscribe(1, "chat", Area::polygon([(0.0, 0.0), (1.0, 0.0), (1.0, 1.0), (0.0, 1.0)])),
    );
    assert_refused(&mut bench, ann, ErrorKind::Limit, "polygon_vertices_max");
    bench.write(ann, &chat(b"fits"));
    bench.write(ann, &publication(true, "news", Area::everywhere(), b"fits"));
    assert_refused(&mut bench, ann, ErrorKind::Limit, "channels_max");
    for (handle, full_name) in [(1, "ann/a"), (2, "ann/b")] {
        bench.say(ann, &Up::create(handle, object(&bench, full_name, "ann"), None));
    }
    assert_refused(&mut bench, ann, ErrorKind::Limit, "objects_max");
    let bob = bench.join("any", "bob");
    assert_refused(&mut bench, bob, ErrorKind::Full, "max_clients");
}

#[test]
fn a_flood_of_datagrams_is_cut_to_the_rate_and_a_flood_on_the_stream_is_slowed() {
    let mut settings = MatcherSettings::default();
    settings.player_limits.operations_per_second_max = 100;
    let mut bench = Bench::new(settings);
    let (ann, bob) = (bench.join("any", "ann"), listener(&mut bench, "any", "bob"));
    let datagram = [vec![0], publication(false, "chat", Area::point((1.0, 1.0)), b"x")].concat();
    for _ in 0..1000 {
        bench.input(Input::Datagram { conn: ann, bytes: datagram.clone().into() });
    }
    assert_refused(&mut bench, ann, ErrorKind::Limit, "operations_per_second_max");
    assert!((150..=200).contains(&bench.wires.of(bob).datagrams));

    bench.write(ann, &chat(b"x").repeat(20_000));
    assert!(bench.wires.of(ann).is_paused);
    bench.wait(Duration::from_secs(1));
    assert!((95..=101).contains(&bench.read(bob).1.len()));
}

#[test]
fn a_stalled_reader_gets_a_gap_and_costs_others_nothing() {
    let mut settings = MatcherSettings::default();
    settings.player_limits.queue_bytes_max = 10_000;
    let mut bench = Bench::new(settings);
    let (slow, quick) = (listener(&mut bench, "any", "slow"), listener(&mut bench, "any", "quick"));
    let ann = bench.join("any", "ann");
    bench.wires.of(slow).is_stalled = true;
    for number in 0..200 {
        bench.write(ann, &chat(&[number; 500]));
    }
    assert_eq!(bench.read(quick).1.len(), 200);
    assert!(bench.wires.of(slow).stream.pending_bytes() <= 10_000);

    let (mut messages, mut payloads) = (Vec::new(), Vec::new());
    while messages.is_empty() {
        let (control, more) = bench.read(slow);
        messages.extend(control.into_iter().filter(|it| *it == Down::Gap));
        payloads.extend(more);
        bench.wait(Duration::from_millis(100));
    }
    assert!(payloads.iter().zip(0..).all(|(payload, number)| payload[0] == number));
    assert!((15..=20).contains(&payloads.len()), "{}", payloads.len());
    bench.write(ann, &chat(b"after"));
    assert_eq!(bench.read(slow), (vec![], vec![b"after".to_vec()]));
}

#[test]
fn only_the_owner_or_the_holder_of_a_deed_writes_an_object() {
    let mut bench = bench();
    let (ann, bob, eve) =
        (bench.join("any", "ann"), bench.join("any", "bob"), bench.join("any", "eve"));
    bench.say(eve, &Up::create(1, object(&bench, "ann/door", "eve"), None));
    assert_refused(&mut bench, eve, ErrorKind::Forbidden, "another client's");

    bench.say(ann, &Up::create(1, object(&bench, "ann/door", "ann"), None));
    bench.say(ann, &Up::Transfer { request: 1, handle: 1, to: name("bob"), term: 1 });
    let Some(Down::TransferToken { token, .. }) = bench.read(ann).0.pop() else {
        panic!("no token")
    };
    let adopt = |bench: &Bench, who| {
        let object = Object { term: 1, ..object(bench, "ann/door", who) };
        Up::create(2, object, Some(token.mac))
    };
    bench.say(eve, &adopt(&bench, "eve"));
    assert_refused(&mut bench, eve, ErrorKind::Forbidden, "another client's");
    bench.say(bob, &adopt(&bench, "bob"));
    assert_eq!(errors(&mut bench, bob), []);
    assert_refused(&mut bench, ann, ErrorKind::Replaced, "newer manager");
}

#[test]
fn a_handoff_token_works_once() {
    let mut bench = bench();
    let (peer, token) = (bench.link(2), [7_u8; 16]);
    let grants = Grants {
        game: name("game"),
        name: None,
        role: Role::Player,
        channels: None,
        extent_max: None,
        rights: Rights::default(),
    };
    let offer =
        (name("ann"), Rank { login: bench.now, resumes: 0 }, grants, false, Vec::<Rect>::new());
    bench.write(peer, &control::encode(&(5_u8, token, 0_u8, offer)));
    let mut attach = |token| {
        let conn = bench.accept(Protocol::Client);
        bench.say(conn, &Up::Attach { token, revision: None });
        bench.read(conn).0 == [Down::Attached { revision: None }]
    };
    assert_eq!([attach([8; 16]), attach(token), attach(token)], [false, true, false]);
}

#[test]
fn a_client_cannot_speak_as_a_server() {
    let mut bench = bench();
    let conn = bench.accept(Protocol::Client);
    bench.write(conn, &control::encode(&Order::Drain));
    assert_refused(&mut bench, conn, ErrorKind::Protocol, "login");
    assert_eq!(bench.matcher.phase(), vast_core::wire::cluster::Phase::Active);
}

#[test]
fn a_connection_that_never_logs_in_is_closed() {
    let mut bench = bench();
    let conn = bench.accept(Protocol::Client);
    bench.wait(Duration::from_secs(8));
    assert_refused(&mut bench, conn, ErrorKind::Unavailable, "no login");
}

#[test]
fn a_ban_closes_the_session_and_lasts_until_its_end() {
    let mut bench = bench();
    let ann = bench.join("any", "ann");
    bench.wait(Duration::from_millis(5));
    let (issued, until) = (bench.now, bench.now + Duration::from_secs(60));
    bench.write(
        ENTRY,
        &control::encode(&Order::Ban(Ban { game: name("game"), name: name("ann"), issued, until })),
    );
    assert_refused(&mut bench, ann, ErrorKind::Banned, "banned");
    let again = bench.join("any", "ann");
    assert_refused(&mut bench, again, ErrorKind::Banned, "banned");
    bench.wait(Duration::from_secs(61));
    let later = bench.join("any", "ann");
    assert!(matches!(bench.read(later).0[..], [Down::Welcome(_)]));
}

#[test]
fn mutated_frames_from_one_client_harm_no_other() {
    let mut rng = SmallRng::seed_from_u64(1);
    let mut bench = bench();
    let (ann, bob) = (bench.join("any", "ann"), listener(&mut bench, "any", "bob"));
    let samples = [
        control::encode(&subscribe(1, "news", Area::polygon([(0.0, 0.0), (9.0, 0.0), (0.0, 9.0)]))),
        control::encode(&Up::Create {
            extras: None,
            handle: 1,
            object: object(&bench, "eve/a", "eve"),
            mac: None,
        }),
        control::encode(&Up::Unicast { seq: 1, to: name("eve"), body: Bytes::from_static(b"hi") }),
        publication(false, "news", Area::sphere(Point::new_3d(1.0, 2.0, 3.0), 4.0), b"hi"),
    ];
    let mut eve = bench.join("any", "eve");
    for _ in 0..20_000 {
        let mut body = samples[rng.random_range(0..samples.len())][1..].to_vec();
        for _ in 0..rng.random_range(1..4) {
            let index = rng.random_range(0..body.len());
            body[index] = rng.random();
        }
        let mut frame = Vec::new();
        put_frame(&mut frame, |out| out.extend(&body));
        bench.write(eve, &frame);
        if bench.wires.of(eve).is_closed {
            eve = bench.join("any", "eve");
        }
    }
    bench.write(ann, &chat(b"still here"));
    assert_eq!(bench.read(bob).1, [b"still here"]);
}
