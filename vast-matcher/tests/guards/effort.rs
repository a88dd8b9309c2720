//! Input that is cheap to send and dear to perform, and input from a later version.

use vast_core::wire::client::Login;
use vast_core::wire::object::WatchSpec;

use super::*;

fn polygon(vertices: u32) -> Area {
    Area::polygon((0..vertices).map(|x| (f64::from(x), f64::from(x * x))))
}

pub(crate) fn objects_topic(game: &str) -> [u64; 2] {
    topic(&["objects", game])
}

pub(crate) fn topic(parts: &[&str]) -> [u64; 2] {
    let parts =
        parts.iter().flat_map(|it| [&(it.len() as u64).to_le_bytes(), it.as_bytes()].concat());
    let digest = ring::digest::digest(&ring::digest::SHA256, &parts.collect::<Vec<_>>());
    [0, 1].map(|index| u64::from_le_bytes(digest.as_ref().as_chunks().0[index]))
}

pub(crate) fn watch(id: u32) -> Up {
    let (area, kinds) = (Area::everywhere(), Vec::new());
    let spec = WatchSpec {
        area,
        follow: false,
        kinds,
        leave_margin: 0.0,
        falloff: None,
        echo: false,
        is_for_servers: false,
    };
    Up::Watch { request: 0, id, spec, is_for_servers: None }
}

fn flushes_answered(bench: &mut Bench, conn: ConnId, each: &[u8], rounds: u64) -> usize {
    bench.read(conn);
    let round = |request| [each, &control::encode(&Up::Flush { request })].concat();
    bench.write(conn, &(0..rounds).flat_map(round).collect::<Vec<_>>());
    bench.read(conn).0.iter().filter(|message| matches!(message, Down::Done { .. })).count()
}

#[test]
fn vertices_are_limited_in_total() {
    let mut bench = bench();
    let ann = bench.join("any", "ann");
    for id in (0..32).chain([0]) {
        bench.say(ann, &subscribe(id, "chat", polygon(256)));
        bench.wait(Duration::from_millis(100));
    }
    bench.say(ann, &subscribe(32, "chat", polygon(8)));
    assert_eq!(errors(&mut bench, ann), []);
    bench.say(ann, &subscribe(33, "chat", polygon(9)));
    assert_refused(&mut bench, ann, ErrorKind::Limit, "8209 vertices");
}

#[test]
fn a_large_polygon_costs_as_much_as_a_thousand_operations() {
    let mut bench = bench();
    let ann = bench.join("any", "ann");
    let frame = publication(true, "chat", polygon(256), b"");
    bench.write(ann, &frame);
    bench.wait(Duration::from_secs(1));
    let answered = flushes_answered(&mut bench, ann, &frame, 100);
    assert!((30..40).contains(&answered), "{answered}");
}

#[test]
fn a_move_costs_more_with_more_areas() {
    let mut bench = bench();
    let (ann, bob) = (bench.join("any", "ann"), listener(&mut bench, "any", "bob"));
    (0..1024).for_each(|id| bench.say(ann, &subscribe(id, "news", Area::point((0.0, 0.0)))));
    bench.wait(Duration::from_secs(2));
    let mut frames = Vec::new();
    for seq in 1..=1000 {
        hot::Up::Move { seq, to: Point::default() }.put(&mut frames);
        frames.extend(chat(b"moved"));
    }
    bench.write(ann, &frames);
    assert!((100..200).contains(&bench.read(bob).1.len()));
}

#[test]
fn a_look_through_many_watches_is_charged() {
    let mut bench = bench();
    let (ann, bob) = (bench.join("any", "ann"), bench.join("any", "bob"));
    for handle in 0..200 {
        let object = object(&bench, &format!("bob/rock/{handle}"), "bob");
        bench.say(bob, &Up::create(handle, object, None));
    }
    (0..100).for_each(|id| bench.say(ann, &watch(id)));
    bench.wait(Duration::from_secs(2));
    let budget = control::encode(&Up::Budget { bytes_per_second: None, nearest: None });
    let answered = (0..1000).map(|_| flushes_answered(&mut bench, ann, &budget, 1)).sum::<usize>();
    assert!((100..600).contains(&answered), "{answered}");
}

#[test]
fn a_frame_far_past_the_limit_is_passed_over_and_the_session_goes_on() {
    let mut bench = bench();
    let (ann, bob) = (bench.join("any", "ann"), listener(&mut bench, "any", "bob"));
    let frames = [chat(&vec![0; 3 << 20]), chat(b"good")].concat();
    frames.chunks(100_000).for_each(|chunk| bench.write(ann, chunk));
    assert_refused(&mut bench, ann, ErrorKind::Limit, "payload_bytes_max");
    assert_eq!(bench.read(bob).1, [b"good"]);
}

#[test]
fn a_malformed_datagram_that_waited_for_its_epoch_does_not_end_the_session() {
    let mut bench = bench();
    let ann = bench.join("any", "ann");
    bench.input(Input::Datagram { conn: ann, bytes: vec![1, 9, 128].into() });
    bench.say(ann, &Up::Epoch);
    assert!(!errors(&mut bench, ann).is_empty() && !bench.wires.of(ann).is_closed);
}

#[test]
fn a_resume_from_the_future_behind_an_unknown_frame_is_welcomed_and_can_be_disconnected() {
    let mut bench = bench();
    let ann = bench.accept(Protocol::Client);
    let login = Login { token: "any".into(), name: Some(name("ann")), position: Point::default() };
    let resume = Some(Rank { login: bench.now + Duration::from_secs(3000), resumes: 1 });
    bench.write(
        ann,
        &[
            vec![2, 120, 0],
            control::encode(&Up::Join { login, resume, revision: None, options: None }),
        ]
        .concat(),
    );
    assert!(matches!(bench.read(ann).0[..], [Down::Welcome(_)]));
    bench.wait(Duration::from_millis(5));
    let ban = Ban { game: name("game"), name: name("ann"), issued: bench.now, until: bench.now };
    bench.write(ENTRY, &control::encode(&Order::Ban(ban)));
    assert_refused(&mut bench, ann, ErrorKind::Banned, "disconnected");
}

#[test]
fn only_the_manager_itself_gets_a_token_for_the_present_term() {
    let mut bench = bench();
    let ann = bench.join("any", "ann");
    bench.say(ann, &Up::create(1, object(&bench, "ann/door", "ann"), None));
    bench.say(ann, &Up::Transfer { request: 1, handle: 1, to: name("bob"), term: 0 });
    assert_refused(&mut bench, ann, ErrorKind::Protocol, "term");
    bench.say(ann, &Up::Transfer { request: 2, handle: 1, to: name("ann"), term: 0 });
    assert!(matches!(bench.read(ann).0[..], [Down::TransferToken { request: 2, .. }]));
}

#[test]
fn unknown_frames_count_toward_the_bytes_before_a_login() {
    let mut bench = bench();
    let conn = bench.accept(Protocol::Client);
    bench.write(conn, &[2, 120, 0].repeat(10_000));
    assert_refused(&mut bench, conn, ErrorKind::Protocol, "the most is");
}

#[test]
fn an_event_that_came_by_way_of_a_later_home_is_not_appended_again() {
    let mut bench = bench();
    let (ann, bob) = (bench.join("any", "ann"), bench.join("any", "bob"));
    let mut gun = object(&bench, "ann/gun", "ann");
    gun.ring.capacity = 8;
    bench.say(ann, &Up::create(1, gun.clone(), None));
    gun.ring.push("first".into());
    let (peer, topic) = (bench.link(2), objects_topic("game"));
    bench.write(peer, &control::encode(&(4_u8, 0_u8, 1_u8, topic, gun)));
    for payload in ["first", "second"] {
        bench.say(ann, &Up::Emit { handle: 1, payload: payload.into() });
    }
    bench.say(bob, &watch(0));
    let ring = bench.read(bob).0.into_iter().find_map(|message| match message {
        Down::Enter { object, .. } => Some(object.ring),
        _ => None,
    });
    assert_eq!(ring.unwrap().events, ["first", "second"]);
}
