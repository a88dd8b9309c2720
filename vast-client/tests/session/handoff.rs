use vast_client::{Point, Status};
use vast_core::io::ConnId;
use vast_core::name::MatcherId;
use vast_core::wire::client::Down;

use crate::rig::*;

/// The rig, speaking as the new home, and the old home's connection.
fn attaching() -> (Rig, ConnId) {
    let mut rig = Rig::online();
    let old = rig.conn;
    rig.say(source(1, "bob", "chat"));
    rig.say(Down::Handoff { matcher: MatcherId(2), address: "matcher:2".into(), token: [7; 16] });
    rig.follow_dial();
    assert_eq!(rig.written(), ["Attach"]);
    (rig, old)
}

#[test]
fn output_switches_at_attached_and_input_at_end() {
    let (mut rig, old) = attaching();
    let new = rig.conn;
    rig.session.publish("chat", here(), b"", true).unwrap();
    rig.session.move_to(Point::new(1.0, 1.0)).unwrap();
    rig.turn();
    rig.say(Down::Attached { revision: None });
    rig.session.publish("chat", here(), b"", true).unwrap();
    assert_eq!(rig.written(), ["Publish 3"]);
    rig.say(source(1, "cy", "chat"));
    rig.datagram(0, message(1, 4, false));
    rig.stream(message(1, 5, true));

    rig.conn = old;
    assert_eq!(rig.written(), ["Publish 1", "Move 2", "End"]);
    rig.stream(message(1, 1, true));
    assert_eq!(rig.events(), ["bob 1"]);
    rig.say(Down::End);
    rig.datagram(0, message(1, 9, false));
    assert_eq!(rig.events(), ["Handoff", "cy 4", "cy 5"]);
    assert!(rig.wire(old).is_closed && !rig.wire(new).is_closed);
    assert_eq!(rig.session.matcher(), Some(MatcherId(2)));
}

#[test]
fn the_client_stays_if_the_new_home_fails_or_is_silent() {
    for is_silent in [false, true] {
        let (mut rig, old) = attaching();
        let new = std::mem::replace(&mut rig.conn, old);
        if is_silent {
            rig.idle(2000)
        } else {
            rig.hang_up(new)
        }
        assert_eq!(rig.written(), ["Stay"]);
        assert_eq!((rig.events(), rig.session.status()), (vec![], Status::Online));
    }
}

#[test]
fn losing_either_connection_after_end_is_a_resume() {
    for loses_old in [false, true] {
        let (mut rig, old) = attaching();
        let new = rig.conn;
        rig.say(Down::Attached { revision: None });
        rig.hang_up(if loses_old { old } else { new });
        assert!(rig.wire(old).is_closed && rig.wire(new).is_closed);
        rig.admit(welcome(3));
        assert_eq!(rig.written(), ["Join", "Flush"]);
    }
}

#[test]
fn an_old_home_that_never_ends_is_given_up() {
    let (mut rig, _) = attaching();
    rig.say(Down::Attached { revision: None });
    rig.idle(2000);
    assert_eq!(rig.session.status(), Status::Resuming);
}

#[test]
fn a_held_final_close_ends_the_session_whichever_connection_dies() {
    for is_old in [false, true] {
        let (mut rig, old) = attaching();
        rig.say(Down::Attached { revision: None });
        rig.say(Down::Closed { error: error(vast_client::ErrorKind::Replaced) });
        rig.hang_up(if is_old { old } else { rig.conn });
        assert_eq!(rig.events(), ["Closed Replaced"]);
    }
}
