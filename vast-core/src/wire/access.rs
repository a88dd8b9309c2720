//! Who may see an object or a publication, and who may steer an object.

use std::sync::Arc;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::error::{Error, ErrorKind};
use crate::grants::{Grants, Role};
use crate::name::{Name, ObjectName};
use crate::settings::check_limit;
use crate::time::Time;

/// The clients that something is for, besides servers and its writer.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Audience {
    pub names: Vec<Name>,
    pub groups: Vec<Name>,
    /// They see the object at any distance.
    pub is_anywhere: bool,
}

impl Audience {
    /// The most names and groups together.
    pub const MEMBERS_MAX: usize = 256;

    pub fn check(&self) -> Result<(), Error> {
        let members = self.names.len() + self.groups.len();
        check_limit("names and groups of an audience", members as u64, Self::MEMBERS_MAX as u64)
    }

    /// The same for that of a publication, which has an area of its own choosing.
    pub fn check_for_publication(&self) -> Result<(), Error> {
        if self.is_anywhere {
            let message =
                "only an object's audience can be anywhere; publish to everywhere instead";
            return Err(Error::new(ErrorKind::Invalid, message));
        }
        self.check()
    }

    #[inline]
    pub fn includes(&self, name: &Name, groups: &[Name]) -> bool {
        groups.iter().any(|group| self.groups.contains(group)) || self.names.contains(name)
    }
}

/// Who writes an object, who may see it, and who may send it inputs.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Access {
    /// That of its manager. The manager's home sets it, whatever the client has sent.
    pub role: Role,
    /// `None` is everyone.
    pub audience: Option<Arc<Audience>>,
    pub controller: Option<Name>,
}

impl Access {
    pub fn check(&self) -> Result<(), Error> {
        self.audience.as_deref().map_or(Ok(()), Audience::check)
    }

    /// Also refuses it if the writer's own reach is limited, and the object's would not be.
    pub fn check_for(&self, writer: &Grants) -> Result<(), Error> {
        self.check()?;
        if self.anywhere().is_some() && (writer.extent_max.is_some() || writer.rights.is_tethered) {
            let message =
                "a ticket with `extent_max` or `tethered` cannot show an object at any distance";
            return Err(Error::new(ErrorKind::Forbidden, message));
        }
        Ok(())
    }

    /// Whether a matcher of the first revision would fail to uphold it.
    pub fn needs_second_revision(&self) -> bool {
        self.audience.is_some() || self.controller.is_some()
    }

    /// The audience, if it sees the object at any distance.
    #[inline]
    pub fn anywhere(&self) -> Option<&Arc<Audience>> {
        self.audience.as_ref().filter(|audience| audience.is_anywhere)
    }
}

/// The last input that an object has had.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct InputMark {
    /// That of the controller, whose numbers start again with each. Only an offer gives it.
    pub login: Time,
    pub number: u64,
}

/// One input, as the body of a `Unicast` with the seq [`Input::SEQ`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Input {
    pub object: ObjectName,
    pub number: u64,
    pub payload: Bytes,
}

impl Input {
    /// No send of a client has it.
    pub const SEQ: u64 = 0;
    /// So that a datagram holds one, beside the longest name of an object.
    pub const BYTES_MAX: usize = 512;
    /// The most objects that a client sends inputs to within half a minute.
    pub const OBJECTS_MAX: usize = 64;

    pub fn check_payload(payload: &[u8]) -> Result<(), Error> {
        check_limit("bytes of an input", payload.len() as u64, Self::BYTES_MAX as u64)
    }
}

/// What a server does to another client.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Assignment {
    /// A group that is in both lists is removed.
    Groups {
        add: Vec<Name>,
        remove: Vec<Name>,
    },
    /// `None` ends the attachment.
    Attach {
        object: Option<ObjectName>,
    },
    Disconnect {
        reason: String,
    },
    #[serde(other)]
    Unknown,
}

impl Assignment {
    /// The most groups that a client is in.
    pub const GROUPS_MAX: usize = 64;
    const REASON_BYTES_MAX: u64 = 1024;

    pub fn check(&self) -> Result<(), Error> {
        match self {
            Self::Groups { add, remove } => check_groups(add.len().max(remove.len())),
            Self::Attach { .. } => Ok(()),
            Self::Disconnect { reason } => {
                check_limit("bytes of a reason", reason.len() as u64, Self::REASON_BYTES_MAX)
            }
            Self::Unknown => {
                Err(Error::new(ErrorKind::Protocol, "this matcher does not know that assignment"))
            }
        }
    }

    /// What it does, for a refusal.
    pub fn verb(&self) -> &'static str {
        match self {
            Self::Groups { .. } => "change a client's groups",
            Self::Attach { .. } | Self::Unknown => "attach a client",
            Self::Disconnect { .. } => "disconnect a client",
        }
    }
}

pub fn check_groups(count: usize) -> Result<(), Error> {
    check_limit("groups of a client", count as u64, Assignment::GROUPS_MAX as u64)
}

/// Why a client is no longer there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum LeaveCause {
    /// It has ended its session.
    Left,
    /// Another login has taken its name.
    Replaced,
    /// A server or an operator has disconnected it, or its matcher has for bad input.
    Kicked,
    /// It fell silent or lost its matcher, and did not come back in time.
    #[serde(other)]
    Lost,
}

/// The refusal of something that some server of the cluster could not uphold.
pub fn unenforceable(what: &str) -> Error {
    let message = format!(
        "{what} cannot be enforced while a server of release 0.1.0 is in the cluster; upgrade every server"
    );
    Error::new(ErrorKind::Forbidden, message)
}
