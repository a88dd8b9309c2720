//! What matchers tell each other of clients' groups, attachments and presence. New variants go just before
//! `Unknown`.

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use vast_core::error::Error;
use vast_core::grants::Role;
use vast_core::name::{Name, ObjectName};
use vast_core::time::Time;
use vast_core::wire::access::{Assignment, LeaveCause};

use super::topic::{PublisherId, Topic};

/// What servers have made of one login. Only the client's home changes it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Standing {
    pub(crate) login: Time,
    /// When its stay began for those who follow presence. That is `login`, unless a resume had to start anew.
    pub(crate) since: Time,
    /// Zero until the first change. It rises with each, by the clock.
    pub(crate) serial: u64,
    pub(crate) groups: Vec<Name>,
    /// The object that it is attached to.
    pub(crate) tether: Option<ObjectName>,
    /// The reason for which it was disconnected.
    pub(crate) kick: Option<String>,
    /// The number of the last command of the servers that have lately sent one.
    pub(crate) marks: Vec<(PublisherId, u64)>,
}

impl Standing {
    /// For two of one login. A home that was paused may apply old commands late, so the clock decides only if each
    /// has a command that the other lacks.
    pub(crate) fn is_newer_than(&self, other: &Self) -> bool {
        let has_more = |ours: &Self, theirs: &Self| {
            let is_known = |mark: &(PublisherId, u64)| {
                theirs.marks.iter().any(|it| it.0 == mark.0 && it.1 >= mark.1)
            };
            !ours.marks.iter().all(is_known)
        };
        has_more(self, other) && (!has_more(other, self) || self.serial > other.serial)
    }
}

/// A server's assignment, on its way to the client's home.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Command {
    /// Names it at the server's home.
    pub(crate) id: u64,
    pub(crate) issuer: PublisherId,
    /// Rises with each of that issuer.
    pub(crate) number: u64,
    pub(crate) assignment: Assignment,
    /// It is older than the session that it goes to, so it counts only for a resume.
    pub(crate) is_late: bool,
}

/// One stay of a client in a game, whose presence is the topic `game`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct StayKey {
    pub(crate) game: Topic,
    pub(crate) name: Name,
    pub(crate) since: Time,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum AccessMessage {
    /// It is numbered among the sender's publications, since a handoff divides them alike.
    Command { name: Topic, offset: u64, command: Command },
    /// Answers it. A `Witness` of the result comes first.
    Verdict { id: u64, error: Option<Error> },
    /// The receiver is to keep this standing for a while.
    Witness { name: Topic, standing: Standing },
    /// To a matcher that has claimed the name.
    Vouch { name: Topic, standing: Standing },
    /// Asks for a `Here` of each client of the game.
    AskRoster { game: Topic },
    /// The client lives at the sender.
    Here { stay: StayKey, role: Role, groups: Vec<Name> },
    /// It no longer does. Without a cause it may turn up elsewhere.
    Gone { stay: StayKey, cause: Option<LeaveCause> },
    #[serde(other)]
    Unknown,
}

/// The manager of an object that has changed hands, which only its heirs may take it from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Holder {
    pub(crate) topic: Topic,
    pub(crate) object: ObjectName,
    pub(crate) birth: u64,
    pub(crate) term: u32,
    pub(crate) manager: Name,
    /// The terms that it has asked transfer tokens for, and for whom.
    pub(crate) heirs: Vec<(u32, Name)>,
    pub(crate) is_removed: bool,
    /// It has gone on to another manager or matcher, whose word may not have come yet.
    pub(crate) has_moved: bool,
}

/// A client's inputs for one object, for its next home.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct RecentInputs {
    pub(crate) object: ObjectName,
    pub(crate) birth: Option<u64>,
    pub(crate) last: u64,
    pub(crate) inputs: Vec<(u64, Bytes)>,
}

#[cfg(test)]
mod tests {
    use super::*;

    fn standing(serial: u64, marks: &[(&str, u64)]) -> Standing {
        let id = |name| PublisherId::new(&Name::new("name", name).unwrap(), Time::default());
        let marks = marks.iter().map(|(name, number)| (id(name), *number)).collect();
        Standing { serial, marks, ..Standing::default() }
    }

    #[test]
    fn an_old_command_that_is_applied_late_makes_no_standing_newer() {
        let (late, present) = (standing(900, &[("gs", 4)]), standing(500, &[("gs", 7)]));
        assert!(present.is_newer_than(&late) && !late.is_newer_than(&present));
        assert!(!present.is_newer_than(&present));
    }

    #[test]
    fn the_clock_decides_between_two_that_each_lack_a_command() {
        let (first, second) = (standing(500, &[("a", 7)]), standing(900, &[("a", 4), ("b", 1)]));
        assert!(second.is_newer_than(&first) && !first.is_newer_than(&second));
    }
}
