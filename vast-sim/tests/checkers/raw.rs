//! Wrong answers to bad input and to bad tickets.

use vast_core::error::{Error, ErrorKind};
use vast_core::geometry::Point;
use vast_core::wire::client::{Down, Login, Up};
use vast_core::wire::control;
use vast_sim::check::Promise;
use vast_sim::history::{Expected, RawLog};
use vast_sim::world::{Script, Ticket};

use crate::sound::{broken_in, finished, world};

/// The first raw client has a forged ticket. The second is let in, and ends a subscription that it never had.
#[track_caller]
fn assert_breaks(promise: Promise, client: usize, spoil: impl FnOnce(&mut RawLog)) {
    let mut world = world();
    let (ticket, matcher) =
        (Ticket::player("raw", "ann"), *world.matchers().keys().next().unwrap());
    for (token, expected) in [
        (ticket.forged_token(), Expected::Refusal(ErrorKind::Ticket)),
        (ticket.token(), Expected::Errors(vec![ErrorKind::NotFound])),
    ] {
        let login = control::encode(&Up::Join {
            revision: None,
            options: None,
            login: Login { token, name: None, position: Point::default() },
            resume: None,
        });
        let frames = control::encode(&Up::Unsubscribe { request: 1, id: 0 });
        world.start_raw_client(matcher, Script { attempt: String::new(), login, frames, expected });
    }
    assert_eq!(
        broken_in(finished(world), |history| spoil(&mut history.raw_clients[client])),
        Some(promise)
    );
}

fn error(kind: ErrorKind) -> Error {
    Error::new(kind, "")
}

#[test]
fn a_bad_ticket_that_gets_anything_but_its_refusal_is_found() {
    assert_breaks(Promise::Closed, 0, |log| {
        log.replies.insert(0, Down::Attached { revision: None })
    });
    assert_breaks(Promise::Closed, 0, |log| log.replies.clear());
    assert_breaks(Promise::Closed, 0, |log| {
        log.replies[0] = Down::Closed { error: error(ErrorKind::Full) }
    });
    assert_breaks(Promise::Closed, 1, |log| log.deliveries = 1);
}

#[test]
fn bad_input_that_is_ignored_mistyped_or_fatal_is_found() {
    assert_breaks(Promise::Bounded, 1, |log| _ = log.replies.remove(1));
    assert_breaks(Promise::Bounded, 1, |log| {
        log.replies[1] = Down::Failed { request: 1, error: error(ErrorKind::Other) }
    });
    assert_breaks(Promise::Bounded, 1, |log| {
        *log.replies.last_mut().unwrap() = Down::Closed { error: error(ErrorKind::Protocol) }
    });
}

#[test]
fn a_queue_that_outgrows_its_limit_or_overflows_silently_is_found() {
    assert_breaks(Promise::Bounded, 1, |log| log.backlog_bytes_max = 9 << 20);
    assert_breaks(Promise::Bounded, 1, |log| {
        log.replies.remove(1);
        log.expected = Expected::Overflow(1);
    });
}
