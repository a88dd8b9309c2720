//! A handoff at the old home.

use tracing::debug;
use vast_core::wire::client::Down;
use vast_core::wire::cluster::Contact;

use crate::home::ending::{self, Exit};
use crate::home::operations::Outcome;
use crate::home::session::{Departure, Session, Stage};
use crate::home::slot::Slot;
use crate::home::{Cx, Home};

use crate::mesh::message::{Commit, HandoffMessage, Kind, Message, Offer};
use crate::mesh::topic::Topic;
use crate::mesh::{Mesh, Peers, Stake};
use crate::objects::watching;

/// Claiming ahead only shortens the pause, so a client with very many areas gets part of it.
const NEEDS_MAX: usize = 256;

pub(crate) fn offer(home: &mut Home, slot: Slot, to: Contact, is_urgent: bool, mesh: &mut Mesh) {
    let session = &home.sessions[slot];
    debug!(name = ?session.name, to = %to.id, "offer");
    let game = &session.grants.game;
    let subscriptions = session.subscriptions.values().map(|subscription| {
        let area = crate::home::interest::absolute(
            &subscription.spec.area,
            subscription.spec.follow,
            session.position,
        );
        (Kind::Want, subscription.placed.stake.topic, area.bounds())
    });
    let watches = session.view.iter().flat_map(|view| view.watches.values());
    let watches =
        watches.map(|watch| (Kind::Want, watch.placed.stake.topic, watch.reach().bounds()));
    let outlets = session.outlets.iter();
    let outlets = outlets
        .map(|(channel, outlet)| (Kind::Lease, Topic::channel(game, channel), outlet.bounds));
    let objects = session.objects.values().map(|&index| &home.replicas[index]);
    let objects = objects.map(|replica| (Kind::Lease, replica.topic, replica.bounds()));
    let offer = Offer {
        name: session.name.clone(),
        rank: session.rank,
        grants: session.grants.clone(),
        is_urgent,
        needs: subscriptions.chain(watches).chain(outlets).chain(objects).take(NEEDS_MAX).collect(),
    };
    let token = home.authority.secret().to_le_bytes();
    mesh.links.open_and_send(&to, Message::Handoff(token, HandoffMessage::Offer(Box::new(offer))));
    home.sessions.set_stage(slot, Stage::Departing { to, token, step: Departure::Offered });
}

pub(crate) fn on_message(home: &mut Home, slot: Slot, message: &HandoffMessage, cx: &mut Cx<'_>) {
    let feeders = feeders(&home.sessions[slot], cx.mesh);
    let session = &mut home.sessions[slot];
    let Stage::Departing { to, token, step } = &mut session.stage else { return };
    match (&step, message) {
        (Departure::Offered, HandoffMessage::Accept) => {
            *step = Departure::Invited;
            let handoff =
                Down::Handoff { matcher: to.id, address: to.address.clone(), token: *token };
            home.outboxes.hurry(slot).control(&handoff);
        }
        // From here on every publication reaches the new home too. The fences bring in the older
        // ones, and see the client's own to their recipients.
        (Departure::Sent, HandoffMessage::Installed) => {
            let mut barrier = session.receipts.unconfirmed.clone();
            feeders.iter().for_each(|feeder| barrier.add(*feeder, &cx.mesh.links));
            barrier.raise(&mut cx.mesh.links);
            *step = Departure::Fencing { barrier, feeders };
            home.advance(slot, cx);
        }
        _ => {}
    }
}

pub(crate) fn on_end(home: &mut Home, slot: Slot, cx: &mut Cx<'_>) -> Outcome {
    if let Stage::Departing { step: step @ Departure::Invited, .. } = &mut home.sessions[slot].stage
    {
        *step = Departure::Ended;
        return Outcome::Done;
    }
    ending::end(home, slot, Exit::Interrupted("the handoff failed"), cx);
    Outcome::Ended
}

pub(crate) fn on_stay(home: &mut Home, slot: Slot, mesh: &mut Mesh) {
    if let Stage::Departing { to, token, step: Departure::Invited } = &home.sessions[slot].stage {
        mesh.links.send(to.id, Message::Handoff(*token, HandoffMessage::Abandon(None)));
        home.sessions.set_stage(slot, Stage::Living);
        home.rehoming.postpone(&mut home.sessions[slot], mesh.links.now);
    }
}

/// The matchers that may be sending something for this client.
fn feeders(session: &Session, mesh: &Mesh) -> Peers {
    let mut feeders = Peers::new();
    for stake in session.wants().chain([session.name_stake]) {
        mesh.add_claimants(Stake { kind: Kind::Lease, ..stake }, &mut feeders);
    }
    feeders
}

pub(crate) fn advance(home: &mut Home, slot: Slot, cx: &mut Cx<'_>) -> Outcome {
    let session = &home.sessions[slot];
    let links = &cx.mesh.links;
    match &session.stage {
        Stage::Departing { step: Departure::Ended, .. } if session.receipts.is_idle() => {
            send_state(home, slot, cx.mesh);
        }
        Stage::Departing { step: Departure::Fencing { barrier, .. }, .. }
            if home.rehoming.skips_fence || barrier.has_passed(links) =>
        {
            commit(home, slot, cx);
            return Outcome::Ended;
        }
        _ => {}
    }
    Outcome::Done
}

fn send_state(home: &mut Home, slot: Slot, mesh: &mut Mesh) {
    let session = &mut home.sessions[slot];
    let Stage::Departing { to, token, step } = &mut session.stage else { return };
    *step = Departure::Sent;
    let mut send = |message| mesh.links.send(to.id, Message::Handoff(*token, message));
    send(HandoffMessage::Position { position: session.position, move_seq: session.move_seq });
    for (&id, subscription) in &session.subscriptions {
        send(HandoffMessage::Subscription { id, spec: subscription.spec.clone() });
    }
    if let Some(view) = &session.view {
        let (bytes_per_second, nearest) = view.budget();
        send(HandoffMessage::Budget { bytes_per_second, nearest });
        for (&id, watch) in &view.watches {
            send(HandoffMessage::Watch { id, spec: watch.spec.clone() });
        }
    }
    for (&handle, &index) in &session.objects {
        send(HandoffMessage::Object {
            handle,
            object: Box::new(home.replicas[index].as_managed()),
        });
    }
    send(HandoffMessage::Install);
}

/// Cuts each feeder's publications in two: those that have arrived here are ours to deliver, and
/// all later ones are the new home's.
fn commit(home: &mut Home, slot: Slot, cx: &mut Cx<'_>) {
    home.tell_gaps(cx.mesh);
    watching::show(home, slot, cx.now);
    let session = &home.sessions[slot];
    let Stage::Departing { to, token, step: Departure::Fencing { feeders: fenced, .. } } =
        &session.stage
    else {
        return;
    };
    let mut all = feeders(session, cx.mesh);
    all.extend(fenced.iter().copied());
    all.sort_unstable();
    all.dedup();
    let links = &mut cx.mesh.links;
    let marks = all.into_iter().map(|feeder| (feeder, links.position_of(feeder)));
    let commit = Commit {
        marks: marks.chain([(links.me.id, links.position)]).collect(),
        in_view: session.view.as_ref().map_or_else(Vec::new, |view| view.bequest(&home.replicas)),
        sync_at: session.sync_at,
        in_doubt: session.receipts.in_doubt,
    };
    debug!(name = ?session.name, to = %to.id, marks = ?commit.marks, "commit");
    links.send(to.id, Message::Handoff(*token, HandoffMessage::Commit(Box::new(commit))));
    links.counters.handoffs_out += 1;
    home.gaps.note_departure(session, to.clone(), cx.now);
    ending::end(home, slot, Exit::HandedOff, cx);
}
