//! The side stream, the limit on bytes, and the work that one client can cause in a turn.

use vast_core::io::Node;
use vast_core::wire::revision::Revision;

use super::*;

fn player(bench: &mut Bench, who: &str) -> ConnId {
    let conn = bench.join_as("any", who, Some(Revision::SECOND));
    bench.say(conn, &subscribe(1, "chat", Area::everywhere()));
    bench.read(conn);
    conn
}

fn write_side(bench: &mut Bench, conn: ConnId, frames: Vec<u8>) {
    bench.input(Input::Side { conn, bytes: frames.into() });
}

/// Lets downloads go on, which here get room only at a tick.
fn download(bench: &mut Bench, conns: &[ConnId]) {
    for _ in 0..40 {
        bench.wait(Duration::from_millis(50));
        conns.iter().for_each(|conn| bench.read_side(*conn));
    }
}

#[test]
fn a_long_publication_is_held_once_for_all_its_recipients() {
    let mut bench = bench();
    let (bob, cy, ann) =
        (player(&mut bench, "bob"), player(&mut bench, "cy"), player(&mut bench, "ann"));
    bench.write(ann, &chat(&[7; 1 << 20]));
    let [bobs, cys] = [bob, cy].map(|conn| bench.wires.of(conn).side[1].as_ptr());
    assert_eq!(bobs, cys);
    download(&mut bench, &[bob, cy]);
    assert_eq!([bob, cy].map(|conn| bench.read(conn).1), [[vec![7; 1 << 20]], [vec![7; 1 << 20]]]);
}

#[test]
fn a_client_that_claims_pieces_before_they_were_sent_still_gets_its_message_whole() {
    let mut bench = bench();
    let (bob, ann) = (player(&mut bench, "bob"), player(&mut bench, "ann"));
    bench.say(bob, &Up::Staged { count: u64::MAX });
    bench.write(ann, &chat(&[7; 100_000]));
    bench.wait(Duration::from_millis(100));
    assert_eq!(bench.read(bob).1.len(), 0);
    bench.read_side(bob);
    assert_eq!(bench.read(bob).1, [vec![7; 100_000]]);
}

#[test]
fn the_answers_to_an_unsubscribe_and_a_flush_stay_behind_a_download_and_that_to_a_subscribe_does_not()
 {
    let mut bench = bench();
    let (bob, ann) = (player(&mut bench, "bob"), player(&mut bench, "ann"));
    bench.write(ann, &chat(&[7; 100_000]));
    bench.say(bob, &Up::Flush { request: 7 });
    bench.say(bob, &Up::Unsubscribe { request: 8, id: 1 });
    bench.say(bob, &subscribe(9, "news", Area::everywhere()));
    let done = |(messages, payloads): (Vec<Down>, Vec<_>)| {
        let request =
            |message| if let Down::Done { request } = message { Some(request) } else { None };
        (messages.into_iter().filter_map(request).collect::<Vec<_>>(), payloads.len())
    };
    assert_eq!(done(bench.read(bob)), (vec![9], 0));
    download(&mut bench, &[bob]);
    assert_eq!(done(bench.read(bob)), (vec![8, 7], 1));
}

#[test]
fn a_flush_waits_two_seconds_for_a_download_and_no_longer() {
    let mut bench = bench();
    let (bob, ann) = (player(&mut bench, "bob"), player(&mut bench, "ann"));
    bench.write(ann, &chat(&[7; 100_000]));
    bench.say(bob, &Up::Flush { request: 7 });
    let answers = [1900, 200].map(|millis| {
        bench.wait(Duration::from_millis(millis));
        bench.read(bob).0.contains(&Down::Done { request: 7 })
    });
    assert_eq!(answers, [false, true]);
}

#[test]
fn the_side_stream_takes_only_reliable_sends_and_flushes() {
    let mut bench = bench();
    let (bob, ann) = (player(&mut bench, "bob"), player(&mut bench, "ann"));
    for frame in [control::encode(&Up::Leave), publication(false, "chat", Area::everywhere(), b"")]
    {
        write_side(&mut bench, ann, frame);
        assert_refused(&mut bench, ann, ErrorKind::Protocol, "side stream");
    }
    write_side(
        &mut bench,
        ann,
        [chat(b"map"), control::encode(&Up::Flush { request: 3 })].concat(),
    );
    assert_eq!(bench.read(ann).0, [Down::Done { request: 3 }]);
    bench.read_side(bob);
    assert_eq!(bench.read(bob).1, [b"map"]);
}

#[test]
fn a_side_stream_before_the_login_is_turned_away() {
    let mut bench = bench();
    let conn = bench.accept(Protocol::Client);
    write_side(&mut bench, conn, chat(b"map"));
    assert_refused(&mut bench, conn, ErrorKind::Protocol, "login");
    assert!(bench.wires.of(conn).is_closed);
}

#[test]
fn past_its_bytes_a_second_a_client_is_slowed_and_its_datagrams_still_pass() {
    let mut settings = MatcherSettings::default();
    settings.player_limits.bytes_per_second_max = 10_000;
    let mut bench = Bench::new(settings);
    let (bob, ann) = (player(&mut bench, "bob"), player(&mut bench, "ann"));
    bench.write(ann, &chat(&[0; 1000]).repeat(100));
    assert_eq!(bench.read(bob).1.len(), 20);
    let motion = [vec![0], publication(false, "chat", Area::everywhere(), &[0; 1000])].concat();
    bench.input(Input::Datagram { conn: ann, bytes: motion.clone().into() });
    assert_eq!(bench.wires.of(bob).datagrams, 1);
    bench.wait(Duration::from_secs(1));
    assert_eq!((bench.read(bob).1.len(), errors(&mut bench, ann)), (10, vec![]));

    (0..30).for_each(|_| bench.input(Input::Datagram { conn: ann, bytes: motion.clone().into() }));
    assert_eq!(bench.wires.of(bob).datagrams, 21);
    assert_refused(&mut bench, ann, ErrorKind::Limit, "bytes_per_second_max");
}

#[test]
fn bulk_sends_use_up_no_credit_of_other_messages() {
    let mut settings = MatcherSettings::default();
    settings.player_limits.bytes_per_second_max = 10_000;
    let mut bench = Bench::new(settings);
    let (bob, ann) = (player(&mut bench, "bob"), player(&mut bench, "ann"));
    write_side(&mut bench, ann, chat(&[0; 50_000]).repeat(3));
    bench.write(ann, &chat(&[1; 1000]));
    bench.read_side(bob);
    assert_eq!(bench.read(bob).1, [vec![1; 1000], vec![0; 50_000]]);
}

#[test]
fn a_burst_to_everyone_is_spread_over_turns_in_which_others_are_served() {
    let mut bench = bench();
    let crowd: Vec<_> = (0..200).map(|number| player(&mut bench, &format!("p{number}"))).collect();
    bench.write(crowd[0], &chat(b"flood").repeat(1000));
    assert_eq!(bench.matcher.deadline(), Some(bench.now));
    bench.write(crowd[1], &chat(b"hello"));
    (0..40).for_each(|_| bench.wait(Duration::ZERO));
    let payloads = bench.read(crowd[2]).1;
    assert_eq!(payloads.len(), 1001);
    assert!(payloads.iter().position(|it| it == b"hello").unwrap() < 200);
}

#[test]
fn replacing_a_subscription_is_charged_for_the_messages_that_wait() {
    let mut settings = MatcherSettings::default();
    settings.player_limits.operations_per_second_max = 2000;
    let mut bench = Bench::new(settings);
    let (bob, ann) = (player(&mut bench, "bob"), player(&mut bench, "ann"));
    bench.write(ann, &[chat(&[0; 100_000]), chat(b"").repeat(2560)].concat());
    bench.say(bob, &subscribe(2, "news", Area::everywhere()));
    bench.read(bob);
    bench.write(bob, &control::encode(&subscribe(2, "news", Area::everywhere())).repeat(1000));
    // Each costs 11 of the 4,000 operations that a burst may have.
    let answers = bench.read(bob).0.iter().filter(|it| matches!(it, Down::Done { .. })).count();
    assert!((350..370).contains(&answers), "{answers}");
}
