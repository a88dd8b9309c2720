use vast_client::{Point, Status};
use vast_core::io::ConnId;
use vast_core::name::MatcherId;
use vast_core::wire::client::Down;

use crate::stage::*;

/// The stage, speaking as the new home, and the old home's connection.
fn attaching() -> (Stage, ConnId) {
    let mut stage = Stage::online();
    let old = stage.conn;
    stage.say(source(1, "bob", "chat"));
    stage.say(Down::Handoff { matcher: MatcherId(2), address: "matcher:2".into(), token: [7; 16] });
    stage.follow_dial();
    assert_eq!(stage.written(), ["Attach"]);
    (stage, old)
}

#[test]
fn output_switches_at_attached_and_input_at_end() {
    let (mut stage, old) = attaching();
    let new = stage.conn;
    stage.session.publish("chat", here(), b"", true).unwrap();
    stage.session.move_to(Point::new(1.0, 1.0)).unwrap();
    stage.turn();
    stage.say(Down::Attached);
    stage.session.publish("chat", here(), b"", true).unwrap();
    assert_eq!(stage.written(), ["Publish 3"]);
    stage.say(source(1, "cy", "chat"));
    stage.datagram(0, message(1, 4, false));
    stage.stream(message(1, 5, true));

    stage.conn = old;
    assert_eq!(stage.written(), ["Publish 1", "Move 2", "End"]);
    stage.stream(message(1, 1, true));
    assert_eq!(stage.events(), ["bob 1"]);
    stage.say(Down::End);
    stage.datagram(0, message(1, 9, false));
    assert_eq!(stage.events(), ["Handoff", "cy 4", "cy 5"]);
    assert!(stage.wire(old).is_closed && !stage.wire(new).is_closed);
    assert_eq!(stage.session.matcher(), Some(MatcherId(2)));
}

#[test]
fn the_client_stays_if_the_new_home_fails_or_is_silent() {
    for is_silent in [false, true] {
        let (mut stage, old) = attaching();
        let new = std::mem::replace(&mut stage.conn, old);
        if is_silent {
            stage.idle(2000)
        } else {
            stage.hang_up(new)
        }
        assert_eq!(stage.written(), ["Stay"]);
        assert_eq!((stage.events(), stage.session.status()), (vec![], Status::Online));
    }
}

#[test]
fn losing_either_connection_after_end_is_a_resume() {
    for loses_old in [false, true] {
        let (mut stage, old) = attaching();
        let new = stage.conn;
        stage.say(Down::Attached);
        stage.hang_up(if loses_old { old } else { new });
        assert!(stage.wire(old).is_closed && stage.wire(new).is_closed);
        stage.admit(welcome(3));
        assert_eq!(stage.written(), ["Join", "Flush"]);
    }
}

#[test]
fn an_old_home_that_never_ends_is_given_up() {
    let (mut stage, _) = attaching();
    stage.say(Down::Attached);
    stage.idle(2000);
    assert_eq!(stage.session.status(), Status::Resuming);
}

#[test]
fn a_held_final_word_ends_the_session_whichever_connection_dies() {
    for is_old in [false, true] {
        let (mut stage, old) = attaching();
        stage.say(Down::Attached);
        stage.say(Down::Closed { error: error(vast_client::ErrorKind::Replaced) });
        stage.hang_up(if is_old { old } else { stage.conn });
        assert_eq!(stage.events(), ["Closed Replaced"]);
    }
}
