//! No byte reaches a player that it may not see.

use std::time::Duration;

use super::super::game::Game;
use super::super::people::SERVERS;
use super::super::record::{ObjectKey, Received, Record, Secret, Version};
use super::allowed::Allowed;
use crate::history::Span;
use crate::tally::Tally;
use crate::violation::{Violation, require};

pub(super) fn check(game: &Game, tally: &mut Tally) -> Result<(), Violation> {
    let record = &game.record;
    for (index, login) in record.logins.iter().enumerate() {
        let allowed = Allowed::new(record, &game.world.history, login);
        let is_tethered = login.person.team.is_some();
        for (at, received) in &login.receipts {
            let is_allowed = may_get(record, (&allowed, is_tethered), received, *at);
            let secret =
                if let Received::Secret(id) = received { record.secrets.get(*id) } else { None };
            require!(
                is_allowed,
                NeedToKnow,
                "c{index} ({}) got {received:?} {secret:?} at {at:?}",
                login.person.name
            );
        }
        tally.judged += login.receipts.len();
    }
    Ok(())
}

fn may_get(
    record: &Record,
    (allowed, is_tethered): (&Allowed<'_>, bool),
    received: &Received,
    to: Duration,
) -> bool {
    let versions = |object: &ObjectKey| record.objects.get(object).map_or(&[][..], Vec::as_slice);
    let may_see = |it: &Version| {
        it.made <= to
            && allowed.allows(it.audience.as_deref(), Some(it.at), Span { from: it.made, to })
    };
    match received {
        Received::Privileged(_) => false,
        Received::Version { object, version, is_keyframe } => {
            let versions = versions(object);
            let Some(first) = versions.iter().position(|it| it.number == *version) else {
                return !SERVERS.iter().any(|server| object.0.starts_with(server));
            };
            // A keyframe is the base of later versions, and may be from before the object came near.
            let is_built_on_it =
                |it: &&Version| *is_keyframe && it.audience == versions[first].audience;
            // A player's own object has no audience until a server has adopted it.
            let is_a_players = versions[0].term > 0 && *version <= versions[0].number;
            is_a_players
                || versions[first..].iter().filter(|it| it.number == *version).any(may_see)
                || versions[first..].iter().take_while(is_built_on_it).any(may_see)
        }
        Received::Secret(id) => match &record.secrets[*id] {
            Secret::Message(message) => {
                (message.channel != "staff" || !is_tethered)
                    && allowed.allows(
                        message.audience.as_ref(),
                        message.place,
                        Span { from: message.made, to },
                    )
            }
            Secret::State(object) => {
                versions(object).iter().filter(|it| it.state == Some(*id)).any(may_see)
            }
            // An object's kept events are a part of its later versions.
            Secret::Event(object, first) => versions(object)[*first..].iter().any(may_see),
        },
    }
}
