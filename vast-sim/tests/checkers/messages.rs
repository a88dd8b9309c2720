//! Deliveries that are wrong, missing, or told of too late.

use vast_core::error::{Error, ErrorKind};
use vast_sim::check::{self, Promise};
use vast_sim::history::{About, Cause, Ending, History, Moment, Rejection, payload};

use crate::sound::{
    self, ANN, assert_breaks, assert_excused, bob, break_link, matcher, split_homes,
};

fn deliver(history: &mut History, message: usize) {
    let (mut delivery, moment) = (bob(history).deliveries[0].clone(), history.rests[4]);
    (delivery.payload, delivery.moment) =
        (payload::make(message, 0, history.messages[message].bytes), moment);
    bob(history).deliveries.push(delivery);
}

fn lose_in_a_fault(history: &mut History, message: usize) {
    split_homes(history);
    bob(history).deliveries.remove(message);
}

#[test]
fn a_delivery_that_is_wrong_is_found() {
    assert_breaks(Promise::Exact, |history| deliver(history, 4));
    assert_breaks(Promise::Exact, |history| bob(history).deliveries[0].from = "eve".into());
    assert_breaks(Promise::Exact, |history| history.clients[0].game = "other");
    assert_breaks(Promise::InEffect, |history| {
        bob(history).deliveries[3].moment = history.rests[3]
    });
    assert_breaks(Promise::Once, |history| deliver(history, 0));
    assert_breaks(Promise::Order, |history| bob(history).deliveries.swap(0, 1));
    assert_breaks(Promise::Fresh, |history| bob(history).deliveries.swap(2, 3));
}

#[test]
fn a_loss_is_found_unless_a_fault_and_a_later_gap_explain_it() {
    assert_breaks(Promise::Complete, |history| _ = bob(history).deliveries.remove(1));
    assert_breaks(Promise::Flush, |history| lose_in_a_fault(history, 1));
    assert_breaks(Promise::Flush, |history| {
        lose_in_a_fault(history, 1);
        bob(history).gaps = vec![history.rests[0]];
    });
    assert_breaks(Promise::NoSilentLoss, |history| {
        lose_in_a_fault(history, 1);
        let ann = &mut history.clients[ANN.0];
        ann.requests[ann.flushes[1]].error = Some("unconfirmed".into());
    });

    let mut history = sound::history();
    lose_in_a_fault(&mut history, 1);
    bob(&mut history).gaps = vec![history.rests[1]];
    assert_eq!(check::all(&history).unwrap().excused, 1);
}

#[test]
fn a_gap_must_come_before_the_next_message_of_that_sender() {
    assert_excused(|history| {
        lose_in_a_fault(history, 0);
        bob(history).gaps = vec![history.messages[1].sent];
    });
    assert_breaks(Promise::Flush, |history| {
        lose_in_a_fault(history, 0);
        bob(history).gaps = vec![history.messages[2].sent];
    });
}

#[test]
fn a_gap_may_be_late_only_if_the_next_message_can_have_gone_around_the_broken_link() {
    let mut history = sound::history();
    let from = history.rests[0];
    break_link(&mut history, Cause::Cut(matcher(1), matcher(2)), [1, 2], from);
    bob(&mut history).deliveries.remove(0);
    assert_eq!(check::all(&history).unwrap_err().promise, Promise::Flush);
    bob(&mut history).gaps = vec![history.messages[2].sent];
    assert_eq!(check::all(&history).unwrap().late_gaps, 1);
}

#[test]
fn a_message_is_owed_if_a_later_one_arrives_though_its_sender_never_confirms_it() {
    let crash_before_flush = |history: &mut History, lost: usize| {
        let (ann, crashed) = (&mut history.clients[ANN.0], history.messages[2].sent);
        ann.ending = Some((crashed, Ending::Crashed));
        ann.requests
            .iter_mut()
            .filter(|it| it.asked > crashed)
            .for_each(|it| it.answered = Moment::NEVER);
        history.interactions.clear();
        history.rests.truncate(1);
        bob(history).sights.truncate(1);
        bob(history).deliveries.remove(lost);
    };
    assert_excused(|history| crash_before_flush(history, 1));
    assert_breaks(Promise::Complete, |history| crash_before_flush(history, 0));
}

#[test]
fn a_session_that_misbehaves_is_found() {
    let closed = |history: &History| Some((history.rests[4], Error::new(ErrorKind::Limit, "")));
    assert_breaks(Promise::Invisible, |history| bob(history).gaps = vec![history.rests[0]]);
    assert_breaks(Promise::Invisible, |history| bob(history).requests[0].error = Some("no".into()));
    assert_breaks(Promise::Live, |history| bob(history).requests[0].answered = Moment::NEVER);
    assert_breaks(Promise::Live, |history| bob(history).closed = closed(history));
    assert_breaks(Promise::OneHome, |history| {
        bob(history).ending = Some((history.rests[4], Ending::Replaced))
    });
    assert_breaks(Promise::Handover, |history| history.interactions[0].received.clear());
}

#[test]
fn no_fault_excuses_a_failed_subscription_or_a_refusal_of_what_the_game_never_did() {
    let refuse = |about: About| {
        move |history: &mut History| {
            split_homes(history);
            let (moment, error) = (history.messages[1].sent, Error::new(ErrorKind::NotFound, ""));
            history.clients[ANN.0].rejections.push(Rejection { moment, about, error });
        }
    };
    assert_breaks(Promise::Invisible, refuse(About::Message(999)));
    assert_breaks(Promise::Handover, refuse(About::Object("ann/npc/0".into())));
    assert_breaks(Promise::Invisible, |history| {
        split_homes(history);
        let unsubscribe = bob(history).requests.iter_mut().find(|it| it.what == "unsubscribe");
        unsubscribe.unwrap().error = Some("no".into());
    });
}
