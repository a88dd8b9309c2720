//! What happens to a client's messages while its session begins here.
//!
//! In a handoff, publications reach both homes for a while. The new home parks its copies. The old home
//! then says how far it has delivered each matcher's publications, and the new one delivers the rest.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use vast_core::name::{MatcherId, Name};
use vast_core::wire::access::Audience;

use super::backlog::{light_bytes_max, shares};
use super::queue::Envelope;
use crate::wire::access::Command;
use crate::wire::message::{Queued, SourceKey, Unicast, Wait, session_login};
use crate::wire::topic::Topic;

/// What a parked message costs besides its bytes.
const PARKED_ENTRY_BYTES: usize = 96;

/// The senders of no more of the messages that did not fit are told.
const LOST_MAX: usize = 4096;

/// The matcher that emitted a publication, and its offset among that matcher's.
pub(crate) type Mark = (MatcherId, u64);

pub(crate) enum Parked {
    Message {
        mark: Mark,
        source: Arc<SourceKey>,
        seq: u64,
        reliable: bool,
        /// It is tested when the message goes on, since the client's groups may change until then.
        audience: Option<Arc<Audience>>,
        payload: Bytes,
    },
    Command {
        mark: Mark,
        command: Command,
    },
    Unicast {
        mark: Mark,
        unicast: Unicast,
    },
    Gap,
    /// A reliable message did not fit. It is lost, unless the old home has delivered it.
    Lost {
        mark: Mark,
        sender: Name,
        envelope: Envelope,
        is_unicast: bool,
    },
    Answer {
        frame: Bytes,
        wait: Wait,
    },
}

impl Parked {
    /// What to park instead of a message that does not fit.
    fn into_lost(self) -> Option<Self> {
        let (mark, sender, login, seq, is_unicast) = match self {
            Self::Message { mark, source, seq, reliable: true, .. } => {
                (mark, source.from.clone(), session_login(source.login, source.is_bulk), seq, false)
            }
            Self::Unicast { mark, unicast: Unicast { from, login, seq, is_bulk, .. } } => {
                (mark, from, session_login(login, is_bulk), seq, true)
            }
            _ => return None,
        };
        Some(Self::Lost {
            mark,
            sender,
            envelope: Envelope { origin: mark.0, login, seq },
            is_unicast,
        })
    }

    /// What the old home had yet to send to the client named `to`. It lies past any mark.
    fn from_old_home(queued: Queued, to: Topic) -> Option<Self> {
        Some(match queued {
            Queued::Publication { origin, source, is_bulk, role, seq, reliable, payload } => {
                let source = Arc::new(SourceKey { is_bulk, role, ..source });
                Self::Message {
                    mark: (origin, u64::MAX),
                    source,
                    seq,
                    reliable,
                    audience: None,
                    payload,
                }
            }
            Queued::Unicast { origin, from, login, is_bulk, role, seq, body } => {
                let unicast = Unicast { to, from, login, seq, body, is_bulk, role };
                Self::Unicast { mark: (origin, u64::MAX), unicast }
            }
            Queued::Gap => Self::Gap,
            Queued::Answer { frame, wait } => Self::Answer { frame, wait },
            Queued::Unknown => return None,
        })
    }
}

#[derive(Default)]
pub(crate) struct Parking {
    /// From the old home. These are the older.
    inherited: Vec<Parked>,
    parked: Vec<Parked>,
    bytes: usize,
    bytes_by_sender: BTreeMap<Name, usize>,
    lost: usize,
}

/// Why messages do not go straight to a client.
pub(crate) enum Hold {
    /// They wait for the session to begin here.
    Park(Parking),
    /// The old home has delivered those up to these marks.
    SkipUpTo(Vec<Mark>),
}

impl Hold {
    pub(super) fn park() -> Self {
        Self::Park(Parking::default())
    }

    /// False if the message was parked or skipped. Past `bytes_max` a gap is parked in its place.
    pub(super) fn lets_through(
        &mut self,
        mark: Mark,
        (sender, size): (&Name, usize),
        bytes_max: usize,
        park: impl FnOnce() -> Parked,
    ) -> bool {
        match self {
            Self::SkipUpTo(_) => return !self.skips(mark),
            Self::Park(Parking { parked, bytes, bytes_by_sender, lost, .. }) => {
                let light_max = light_bytes_max(bytes_max);
                // Past the limit, it still parks for a sender that has no more than its share.
                let others = bytes_by_sender.iter().filter(|it| it.0 != sender).map(|it| *it.1);
                let wanted = bytes_by_sender.get(sender).copied().unwrap_or(0) + size;
                let is_modest = wanted <= light_max
                    || (*bytes + size > bytes_max
                        && wanted * shares(others, light_max) <= bytes_max);
                let own_bytes = bytes_by_sender.entry(sender.clone()).or_default();
                if *bytes + size > if is_modest { 2 * bytes_max } else { bytes_max } {
                    if *lost < LOST_MAX {
                        *lost += 1;
                        parked.extend(park().into_lost());
                    }
                    self.park_gap();
                } else {
                    *own_bytes += size + PARKED_ENTRY_BYTES;
                    *bytes += size + PARKED_ENTRY_BYTES;
                    parked.push(park());
                }
            }
        }
        false
    }

    /// Gives the command back, unless it was parked or the old home has applied it.
    pub(super) fn admit_command(&mut self, mark: Mark, command: Command) -> Option<Command> {
        let Self::Park(parking) = self else { return (!self.skips(mark)).then_some(command) };
        parking.parked.push(Parked::Command { mark, command });
        None
    }

    /// Whether the old home has delivered the message with this mark.
    pub(super) fn skips(&self, (origin, offset): Mark) -> bool {
        matches!(self, Self::SkipUpTo(marks) if marks.iter().any(|it| it.0 == origin && it.1 >= offset))
    }

    pub(super) fn inherit(&mut self, queued: Queued, to: Topic) {
        if let Self::Park(parking) = self {
            parking.inherited.extend(Parked::from_old_home(queued, to));
        }
    }

    /// False if this hold parks nothing.
    pub(super) fn park_gap(&mut self) -> bool {
        let Self::Park(Parking { parked, .. }) = self else { return false };
        if !matches!(parked.last(), Some(Parked::Gap)) {
            parked.push(Parked::Gap);
        }
        true
    }

    pub(super) fn into_parked(self) -> Vec<Parked> {
        match self {
            Self::Park(Parking { inherited, parked, .. }) => {
                inherited.into_iter().chain(parked).collect()
            }
            Self::SkipUpTo(_) => Vec::new(),
        }
    }
}
