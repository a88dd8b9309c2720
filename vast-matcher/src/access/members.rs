//! What is kept for each client here to put its standing into effect.

use vast_core::geometry::Point;
use vast_core::name::{MatcherId, ObjectName};
use vast_core::time::Time;

use crate::mesh::ClaimSet;
use crate::sessions::Session;
use crate::wire::topic::Topic;

/// Whether a client follows who is present.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Listening {
    #[default]
    No,
    /// The roster has yet to be complete, or the client to arrive.
    Waiting,
    /// It has been told the roster, and is owed `PresenceSynced` at this time.
    Told(Option<Time>),
}

#[derive(Default)]
pub(crate) struct Member {
    /// The topics of its game's objects and presence.
    pub(crate) objects: Topic,
    pub(crate) presence: Topic,
    /// A want for each of its groups, by which objects that they see anywhere find this matcher.
    pub(crate) group_claims: Vec<ClaimSet>,
    /// The object that it follows for its tether.
    pub(crate) followed: Option<ObjectName>,
    /// Where it was last told that it stands, and when.
    pub(crate) placed: (Option<Point>, Time),
    /// When it was last sent its standing.
    pub(crate) token_sent_at: Time,
    /// The commands that have been applied to it, and are answered once they are in effect.
    pub(crate) verdicts: Vec<(MatcherId, u64)>,
    /// Those who follow presence know that it lives here.
    pub(crate) is_announced: bool,
    /// Its own commands that await a verdict.
    pub(crate) open_commands: usize,
    pub(crate) listening: Listening,
    pub(crate) presence_requests: Vec<u64>,
}

impl Member {
    pub(super) fn new(session: &Session) -> Self {
        let game = &session.grants.game;
        Self { objects: Topic::objects(game), presence: Topic::presence(game), ..Self::default() }
    }
}
