use vast_client::Audience;
use vast_client::engine::{Delivery, SessionConfig};
use vast_client::{Area, ErrorKind, Point, Put};
use vast_core::io::Input;
use vast_core::name::MatcherId;
use vast_core::wire::client::{Down, Up, Welcome};
use vast_core::wire::object::WatchSpec;
use vast_core::wire::pieces;
use vast_core::wire::revision::Revision;

use crate::rig::*;

const SECOND: Option<Revision> = Some(Revision::SECOND);

fn online() -> Rig {
    Rig::online_with(SessionConfig::default(), Welcome { revision: SECOND, ..welcome(1) })
}

fn confirm(rig: &mut Rig) {
    rig.say(Down::Done { request: rig.last_flush() });
}

fn hand_off(rig: &mut Rig, revision: Option<Revision>) {
    rig.say(Down::Handoff { matcher: MatcherId(2), address: "matcher:2".into(), token: [7; 16] });
    rig.follow_dial();
    rig.say(Down::Attached { revision });
    assert_eq!(rig.written(), ["Attach"]);
}

fn publish_bulk(rig: &mut Rig, payload: &[u8]) {
    let to = ("chat", here().into());
    rig.session.publish_to(to, &Audience::all(), Delivery::Bulk, payload).unwrap();
}

#[test]
fn a_frame_in_pieces_is_read_where_the_stream_names_it() {
    let mut rig = online();
    rig.say(source(1, "bob", "chat"));
    let body = &message(1, 2, true)[1..];
    rig.input(Input::Side {
        conn: rig.conn,
        bytes: [&pieces::header(9, body.len(), true), body].concat().into(),
    });
    assert_eq!(
        (rig.written(), rig.heard.pop()),
        (vec!["Staged".into()], Some(Up::Staged { count: 1 }))
    );
    rig.stream(message(1, 1, true));
    rig.say(Down::Assemble { key: 9 });
    assert_eq!(rig.events(), ["bob 1", "bob 2"]);
    rig.say(Down::Assemble { key: 9 });
    assert_eq!(rig.events(), ["Closed Protocol"]);
}

#[test]
fn bulk_sends_go_a_megabyte_at_a_time_and_a_flush_waits_for_them() {
    let mut rig = online();
    publish_bulk(&mut rig, &[0; 1 << 20]);
    rig.session.send_bulk("bob", b"more").unwrap();
    rig.session.publish("chat", here(), b"hello", true).unwrap();
    let flush = rig.session.flush().unwrap();
    assert_eq!(rig.written(), ["Publish 3", "Flush"]);
    confirm(&mut rig);
    assert_eq!(rig.written_aside(), ["Publish 1", "Flush"]);
    confirm(&mut rig);
    assert_eq!(rig.written_aside(), ["Direct to bob", "Flush"]);
    assert_eq!(rig.completions(), []);
    confirm(&mut rig);
    assert_eq!(rig.completions(), [(flush, Ok(()))]);
}

#[test]
fn a_flush_that_waits_for_bulk_keeps_its_own_failure() {
    let mut rig = online();
    rig.session.send_bulk("bob", b"map").unwrap();
    let flushes = [(); 2].map(|()| rig.session.flush().unwrap());
    rig.written_aside();
    rig.say(Down::Done { request: flushes[0].0 });
    rig.say(Down::Failed { request: flushes[1].0, error: error(ErrorKind::Unconfirmed) });
    confirm(&mut rig);
    assert_eq!(rig.completions(), flushes.map(|flush| (flush, Err(ErrorKind::Unconfirmed))));
}

#[test]
fn bulk_sends_leave_room_in_the_queue_for_others() {
    let mut rig = online();
    let taken = std::iter::from_fn(|| rig.session.send_bulk("bob", &[0; 1 << 20]).ok()).count();
    assert_eq!(taken, 12);
    assert!(rig.session.send("bob", b"hello").is_ok());
}

#[test]
fn unconfirmed_bulk_sends_go_again_after_a_resume() {
    let mut rig = online();
    publish_bulk(&mut rig, b"");
    rig.written_aside();
    rig.hang_up(rig.conn);
    rig.admit(Welcome { revision: SECOND, ..welcome(2) });
    assert_eq!(rig.written_aside(), ["Publish 1", "Flush"]);
}

#[test]
fn a_matcher_of_the_first_revision_gets_bulk_as_plain_sends_and_none_that_was_overtaken() {
    let mut rig = online();
    publish_bulk(&mut rig, b"");
    rig.crash_and_admit();
    rig.written();
    confirm(&mut rig);
    assert_eq!(rig.events(), ["Gap", "Rejected"]);
    publish_bulk(&mut rig, b"");
    let flush = rig.session.flush().unwrap();
    assert_eq!(
        (rig.written(), rig.written_aside()),
        (vec!["Publish 2".into(), "Flush".into()], vec![])
    );
    confirm(&mut rig);
    assert_eq!(rig.completions(), [(flush, Err(ErrorKind::Unconfirmed))]);
}

#[test]
fn motion_overtakes_an_upload() {
    let mut rig = online();
    rig.session.put(rig.now, "ship", Put::at((0.0, 0.0))).unwrap();
    rig.written();
    rig.idle(300);
    rig.datagrams();
    let conn = rig.conn;
    rig.wire(conn).backlog_bytes = 2 << 20;
    rig.session.publish("chat", here(), b"", true).unwrap();
    rig.session.move_to(Point::new(1.0, 1.0)).unwrap();
    rig.session.put(rig.now, "ship", Put::at((1.0, 1.0))).unwrap();
    assert_eq!(rig.datagrams(), ["Move 2, Update v1 with state"]);
    assert_eq!(rig.written(), [""; 0]);
}

#[test]
fn a_state_that_went_by_datagram_is_repeated_before_a_message() {
    let mut rig = online();
    for state in ["alive", "hurt", "dead"] {
        rig.session.put(rig.now, "ship", Put::at((0.0, 0.0)).state(state)).unwrap();
        rig.pass(10);
    }
    rig.session.publish("chat", here(), b"it has sunk", true).unwrap();
    assert_eq!(rig.written(), ["Create ann/ship t0 v0", "Update v2 with state", "Publish 1"]);
}

#[test]
fn a_handoff_waits_for_an_upload_and_then_sends_datagrams_to_both_homes() {
    let mut rig = online();
    let old = rig.conn;
    publish_bulk(&mut rig, b"");
    rig.written_aside();
    rig.wire(old).backlog_bytes = 100_000;
    hand_off(&mut rig, SECOND);
    let new = std::mem::replace(&mut rig.conn, old);
    publish_bulk(&mut rig, b"");
    confirm(&mut rig);
    assert_eq!((rig.written(), rig.written_aside()), (vec![], vec![]));
    rig.wire(old).backlog_bytes = 0;
    assert_eq!(rig.written(), ["End"]);

    rig.session.publish("chat", here(), b"", false).unwrap();
    assert_eq!(rig.datagrams(), ["Publish 3"]);
    rig.conn = new;
    assert_eq!(rig.datagrams(), ["Publish 3"]);
    assert_eq!(rig.written_aside(), ["Publish 2", "Flush"]);
}

#[test]
fn the_game_hears_of_each_watch_once_that_it_is_complete() {
    let mut rig = online();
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
    for id in [1, 2] {
        let request = rig.session.watch(id, spec.clone()).unwrap();
        rig.say(Down::Done { request: request.0 });
    }
    rig.session.unwatch(2).unwrap();
    [1, 1, 2].into_iter().for_each(|id| rig.say(Down::Watched { id }));
    assert_eq!(rig.events(), ["Watched"]);
}
