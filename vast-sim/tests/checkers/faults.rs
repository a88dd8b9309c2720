//! A fault excuses only those whom it can reach, and only while it can act.

use std::time::Duration;

use vast_sim::check::Promise;
use vast_sim::history::{Cause, ClientId, History, Reconnection, Sighted, Span};

use crate::sound::{
    ANN, BOB, add_fault, assert_breaks, assert_excused, bob, break_link, matcher, split_homes,
};

/// Bob misses Ann's second message, and gets a gap for it.
fn lose(history: &mut History) {
    bob(history).deliveries.remove(1);
    gap(history);
}

fn gap(history: &mut History) {
    bob(history).gaps = vec![history.messages[2].sent];
}

/// The object leaves Bob's view and enters again, while it stands inside his watch.
fn flicker(history: &mut History) {
    let moment = history.messages[2].sent;
    let sights = &mut bob(history).sights;
    let mut again = [sights[0].clone(), sights[0].clone()];
    again[0].what = Sighted::Leave { removed: false };
    again.iter_mut().for_each(|sight| sight.moment = moment);
    sights.splice(1..1, again);
}

/// The client is cut off from its home just before Ann's first message.
fn cut_off(history: &mut History, client: ClientId) {
    add_fault(history, Cause::Cut(client.label(), matcher(client.0)), history.rests[0]);
}

fn resume(history: &mut History, client: ClientId) {
    let span = Span::at(history.messages[1].sent.at);
    history.clients[client.0].reconnections.push(Reconnection { span, has_resumed: true });
}

fn cut_off_and_resume(history: &mut History, client: ClientId) {
    cut_off(history, client);
    resume(history, client);
}

#[test]
fn an_outage_excuses_a_loss_only_at_the_client_that_then_resumes() {
    assert_excused(|history| {
        cut_off_and_resume(history, BOB);
        lose(history);
    });
    assert_breaks(Promise::Invisible, |history| {
        cut_off(history, BOB);
        gap(history);
    });
    assert_breaks(Promise::Invisible, |history| {
        cut_off_and_resume(history, ANN);
        gap(history);
    });
    assert_breaks(Promise::Complete, |history| {
        cut_off_and_resume(history, ANN);
        bob(history).deliveries.remove(1);
    });
}

#[test]
fn an_outage_excuses_what_happens_to_the_objects_of_that_client() {
    assert_breaks(Promise::Steady, flicker);
    assert_excused(|history| {
        cut_off_and_resume(history, ANN);
        flicker(history);
    });
}

#[test]
fn only_a_fault_of_its_own_connection_makes_a_client_resume() {
    assert_breaks(Promise::Invisible, |history| {
        cut_off(history, ANN);
        resume(history, BOB);
    });
    assert_breaks(Promise::Invisible, |history| {
        split_homes(history);
        resume(history, BOB);
    });
    assert_breaks(Promise::Live, |history| {
        cut_off_and_resume(history, BOB);
        bob(history).reconnections[0].span.to += Duration::from_secs(12);
    });
}

#[test]
fn a_cut_that_breaks_no_link_excuses_nothing() {
    assert_breaks(Promise::Invisible, |history| {
        add_fault(history, Cause::Cut(matcher(0), matcher(1)), history.rests[0]);
        gap(history);
    });
}

#[test]
fn a_crash_can_lose_something_between_two_homes_but_not_within_one() {
    let crash = |history: &mut History| {
        break_link(history, Cause::Crash(matcher(2)), [1, 2], history.rests[0])
    };
    let share_a_home = |history: &mut History| {
        let bobs = history.connections.iter_mut().filter(|it| it.ends == [BOB.label(), matcher(1)]);
        bobs.for_each(|connection| connection.ends[1] = matcher(0));
    };
    for (spoil, promise) in
        [(lose as fn(&mut History), Promise::Complete), (flicker, Promise::Steady)]
    {
        assert_excused(|history| {
            crash(history);
            spoil(history);
        });
        assert_breaks(promise, |history| {
            crash(history);
            share_a_home(history);
            spoil(history);
        });
    }
}

#[test]
fn a_fault_excuses_nothing_before_it_begins_or_long_after_it_ends() {
    for (moment, is_excused) in [(0, false), (1, true), (3, true)] {
        let spoil = |history: &mut History| {
            break_link(history, Cause::Cut(matcher(0), matcher(1)), [0, 1], history.rests[1]);
            bob(history).gaps = vec![history.rests[moment]];
        };
        if is_excused { assert_excused(spoil) } else { assert_breaks(Promise::Invisible, spoil) }
    }
    assert_breaks(Promise::Invisible, |history| {
        split_homes(history);
        bob(history).gaps = vec![history.rests[4]];
    });
}
