//! At a server's home: sends its commands to the homes of their clients, and answers it.

use vast_core::error::{Error, ErrorKind};
use vast_core::name::{MatcherId, Name};
use vast_core::time::Time;
use vast_core::wire::access::{Assignment, unenforceable};
use vast_core::wire::client::Down;
use vast_core::wire::cluster::Phase;

use super::parts::Parts;
use super::standing;
use crate::access::commands::Asker;
use crate::mesh::Peers;
use crate::mesh::barrier::Barrier;
use crate::objects::Found;
use crate::sessions::{Outcome, Slot};
use crate::wire::access::{AccessMessage, Command};
use crate::wire::message::{ClaimKind, Message};
use crate::wire::topic::{PublisherId, Topic};

/// A matcher that leaves gives so many its standings, since some of them may be leaving too.
const HEIRS_MAX: usize = 3;

pub(super) fn assign(
    parts: &mut Parts,
    (slot, request): Asker,
    client: &Name,
    assignment: Assignment,
    now: Time,
) -> Result<Outcome, Error> {
    let Parts { access, objects, sessions, mesh, .. } = parts;
    let (session, member) = (&mut sessions[slot], &access.members[slot]);
    session.grants.check_server(assignment.verb())?;
    assignment.check()?;
    if !mesh.enforces_access() {
        return Err(unenforceable("a server's say over other clients"));
    }
    let name = Topic::name(&session.grants.game, client);
    let lease = mesh.name_claim(ClaimKind::Lease, name);
    let is_pending = mesh.touch(lease, now).is_pending();
    if let Assignment::Attach { object: Some(object) } = &assignment {
        match objects.find(&session.grants.game, &(member.objects, object.clone()), mesh, now) {
            Found::Object(_) => {}
            Found::Pending => return Ok(Outcome::Blocked),
            Found::Nothing => {
                return Err(Error::new(
                    ErrorKind::NotFound,
                    format!("there is no object {object:?}"),
                ));
            }
        }
    }
    if is_pending {
        return Ok(Outcome::Blocked);
    } else if !session.receipts.has_shared() {
        return Ok(Outcome::Held);
    }
    let mut homes = Peers::new();
    mesh.add_claimants(mesh.name_claim(ClaimKind::Name, name), &mut homes);
    homes.iter().for_each(|home| session.receipts.unconfirmed.add(*home, &mesh.links));
    let (id, issuer) =
        (access.commands.next_id(), PublisherId::new(&session.name, session.rank.login));
    let command = Command { id, issuer, number: request, assignment, is_late: false };
    // By presence it may be known to be between two homes.
    let is_present =
        access.presence.0.get(&member.presence).is_some_and(|roster| roster.has(client));
    if homes.is_empty() && sessions.named(name).is_none() && !is_present {
        if let Some(assignment) = narrowing(command.assignment) {
            access.commands.insert(Command { assignment, ..command }, lease, None, mesh, now);
        }
        return Err(Error::new(ErrorKind::NotFound, format!("no client is named {client:?}")));
    }
    access.members[slot].open_commands += 1;
    access.commands.insert(command.clone(), lease, Some((slot, request)), mesh, now);
    homes.push(mesh.me());
    send(parts, name, command, &homes, now);
    Ok(Outcome::Done)
}

/// The part of an assignment that takes something away. That holds even for a client that was not found, should it
/// resume.
fn narrowing(assignment: Assignment) -> Option<Assignment> {
    match assignment {
        Assignment::Groups { remove, .. } if remove.is_empty() => None,
        Assignment::Groups { remove, .. } => Some(Assignment::Groups { add: Vec::new(), remove }),
        Assignment::Attach { .. } => Some(Assignment::Attach { object: None }),
        assignment => Some(assignment),
    }
}

fn send(parts: &mut Parts, name: Topic, command: Command, homes: &[MatcherId], now: Time) {
    let (me, offset) = (parts.mesh.me(), parts.mesh.links.next_offset());
    for &home in homes {
        if home == me {
            standing::on_command(parts, name, (me, offset), command.clone(), now);
        } else {
            let message = AccessMessage::Command { name, offset, command: command.clone() };
            parts.mesh.links.send(home, Message::Access(message));
        }
    }
}

/// A session with this name has begun at `home`.
pub(super) fn send_again(parts: &mut Parts, name: Topic, home: MatcherId, now: Time) {
    for command in parts.access.commands.late(name) {
        send(parts, name, command, &[home], now);
    }
}

pub(super) fn on_verdict(
    parts: &mut Parts,
    from: MatcherId,
    id: u64,
    error: Option<Error>,
    now: Time,
) {
    let Parts { access, mesh, .. } = parts;
    let Some((name, asker)) = access.commands.remove(id, mesh, now) else { return };
    // If the client lives here too, one crash could take both copies of its standing.
    let second = neighbours(parts).next().filter(|_| error.is_none() && from == parts.mesh.me());
    let Parts { access, mesh, .. } = parts;
    for (second, standing) in second
        .into_iter()
        .flat_map(|it| access.witnesses.of(name).map(move |standing| (it, standing)))
    {
        mesh.links.send(
            second,
            Message::Access(AccessMessage::Witness { name, standing: standing.clone() }),
        );
    }
    match (asker, second) {
        (Some(asker), Some(second)) => {
            access.commands.confirm(asker, Barrier::across([second], &mut mesh.links))
        }
        (Some(asker), None) => answer(parts, asker, error),
        (None, _) => {}
    }
}

/// The matchers that can be witnesses beside this one.
fn neighbours(parts: &Parts) -> impl Iterator<Item = MatcherId> {
    let links = &parts.mesh.links;
    parts
        .mesh
        .overlay
        .enclosing()
        .filter(|id| links.contact(*id).is_some() && !links.is_suspect(*id))
}

fn answer(parts: &mut Parts, (slot, request): Asker, error: Option<Error>) {
    parts.access.members[slot].open_commands -= 1;
    let answer = match error {
        Some(error) => Down::Failed { request, error },
        None => Down::Done { request },
    };
    parts.pubsub.outboxes.send(slot, &answer);
    parts.sessions.resume(slot);
}

/// After a fence has passed.
pub(super) fn answer_confirmed(parts: &mut Parts) {
    for asker in parts.access.commands.take_confirmed(&parts.mesh) {
        answer(parts, asker, None);
    }
}

pub(super) fn tick(parts: &mut Parts, now: Time) {
    for asker in parts.access.commands.expire(&mut parts.mesh, now) {
        let message =
            "the client's matcher did not confirm it in time; it still holds if the client resumes";
        answer(parts, asker, Some(Error::new(ErrorKind::Unconfirmed, message)));
    }
    if matches!(parts.membership.phase(), Phase::Draining | Phase::Retiring) {
        for heir in neighbours(parts).take(HEIRS_MAX).collect::<Peers>() {
            for (name, standing) in parts.access.witnesses.pass_to(heir) {
                parts
                    .mesh
                    .links
                    .send(heir, Message::Access(AccessMessage::Witness { name, standing }));
            }
        }
    }
}

/// A server's session ends here.
pub(super) fn end(parts: &mut Parts, slot: Slot) {
    if parts.access.members[slot].open_commands > 0 {
        parts.access.commands.forget_asker(slot);
    }
}
