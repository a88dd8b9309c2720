//! Links to matchers that are slow, silent, or of another overlay. Tuples spell messages, as in `peers`.

use vast_core::name::MatcherId;
use vast_core::wire::cluster::Contact;

use super::effort::{objects_topic, topic};
use super::*;

const WHOLE_PLANE: (u64, u8) = (0, 32);
const HEARTBEAT: (u8, u8) = (0, 2);

fn keep_alive(bench: &mut Bench, peer: ConnId, millis: u64) {
    for _ in 0..millis / 100 {
        bench.wait(Duration::from_millis(100));
        bench.write(peer, &control::encode(&HEARTBEAT));
    }
}

#[test]
fn heartbeats_suit_a_peer_with_a_shorter_timeout() {
    let mut settings = MatcherSettings::default();
    settings.cluster.failure_timeout = Duration::from_secs(60);
    let mut bench = Bench::new(settings);
    let peer = bench.link(2);
    keep_alive(&mut bench, peer, 1900);
    let stream = &mut bench.wires.of(peer).stream;
    let bodies = std::iter::from_fn(|| stream.next(usize::MAX).unwrap());
    assert_eq!(bodies.filter(|body| body[..] == [HEARTBEAT.0, HEARTBEAT.1]).count(), 3);
}

#[test]
fn new_objects_and_events_wait_for_a_full_link() {
    for is_event in [false, true] {
        let mut bench = bench();
        let (ann, peer) = (bench.join("any", "ann"), bench.link(2));
        let want = (objects_topic("game"), 0_u8, WHOLE_PLANE);
        bench.write(peer, &control::encode(&(2_u8, 0_u8, 1_u8, want, true, false, 0_u8)));
        bench.wires.of(peer).is_stalled = true;
        for handle in 0..12 {
            let payload = Bytes::from(vec![0; 1 << 20]);
            let plain = object(&bench, &format!("ann/rock/{handle}"), "ann");
            let message = match is_event && handle > 0 {
                true => Up::Emit { handle: 0, payload },
                false => Up::create(handle, Object { state: payload, ..plain }, None),
            };
            bench.say(ann, &message);
        }
        assert_eq!(bench.wires.of(peer).stream.pending_bytes() >> 20, 1, "events: {is_event}");
    }
}

#[test]
fn a_hint_of_a_matcher_that_has_long_been_missing_is_dropped() {
    let mut bench = bench();
    let peer = bench.link(2);
    let origin = Contact { id: MatcherId(9), address: "dead:1".into() };
    let claim = (objects_topic("game"), 0_u8, WHOLE_PLANE);
    let hint = control::encode(&(2_u8, 4_u8, origin, 1_u8, claim));
    let dials = [0, 6000].map(|millis| {
        keep_alive(&mut bench, peer, millis);
        let before = bench.wires.0.len();
        bench.write(peer, &hint);
        bench.wires.0.len() - before
    });
    assert_eq!(dials, [1, 0]);
}

#[test]
fn a_matcher_that_founds_after_a_failed_join_warns_when_it_meets_that_overlay() {
    let mut bench = Bench::unplaced(MatcherSettings::default());
    let (peer, founder) = (bench.link(2), control::encode(&(6_u8, 2_u8, MatcherId(0))));
    bench.write(peer, &founder);
    bench.found();
    let ann = listener(&mut bench, "any", "ann");
    bench.write(peer, &founder);
    keep_alive(&mut bench, peer, 200);
    assert_eq!(bench.read(ann).0, [Down::Gap]);
}

#[test]
fn a_peer_that_names_pieces_which_it_has_not_sent_loses_its_link() {
    let mut bench = bench();
    let peer = bench.link(2);
    let (piece, assemble) = ((0_u8, 8_u8, 5_u8, Bytes::from("ab")), (0_u8, 9_u8, 5_u8, false));
    bench.write(peer, &[control::encode(&piece), control::encode(&assemble)].concat());
    assert!(!bench.wires.of(peer).is_closed);
    bench.write(peer, &control::encode(&assemble));
    assert!(bench.wires.of(peer).is_closed);
}

#[test]
fn a_client_is_charged_for_the_recipients_that_another_matcher_reports() {
    let mut bench = bench();
    let (ann, peer) = (bench.join("any", "ann"), bench.link(2));
    let Down::Welcome(welcome) = bench.read(ann).0.remove(0) else { panic!("no welcome") };
    let want = (topic(&["channel", "game", "chat"]), 0_u8, WHOLE_PLANE);
    bench.write(peer, &control::encode(&(2_u8, 0_u8, 1_u8, want, true, false, 0_u8)));
    bench.write(ann, &chat(b"first"));
    // The peer answers the lease, whichever of the first claims that is.
    (1..16_u8)
        .for_each(|serial| bench.write(peer, &control::encode(&(2_u8, 1_u8, serial, 0_u8, 0_u8))));
    let forwarded = |bench: &mut Bench| {
        let before = bench.matcher.report().counters.forwards;
        bench.write(ann, &chat(b"x").repeat(1000));
        (0..1000).for_each(|_| bench.wait(Duration::ZERO));
        bench.matcher.report().counters.forwards - before
    };
    assert_eq!(forwarded(&mut bench), 1000);
    let source = ("game", "ann", welcome.rank.login, "chat");
    bench.write(peer, &control::encode(&(3_u8, 6_u8, source, false, 0_u8, 3200_u32)));
    // What is left of a burst of 40,000 operations, at 101 for each.
    assert!((380..390).contains(&forwarded(&mut bench)));
}
