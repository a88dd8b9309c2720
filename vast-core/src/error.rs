//! Errors as they travel on the wire.

use serde::{Deserialize, Serialize};

use crate::geometry::GeometryError;

/// The cause of an error, for programs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A name, number or area is not valid.
    Invalid,
    /// The other end sent something that the protocol does not allow.
    Protocol,
    /// The ticket is malformed, forged or expired.
    Ticket,
    /// The ticket does not allow this.
    Forbidden,
    /// A limit was reached. The message names it.
    Limit,
    /// There is no room for another client.
    Full,
    /// Another client logged in under this name.
    Replaced,
    /// An operator disconnected or banned this name.
    Banned,
    /// A server cannot be reached or cannot serve now. Trying again may help.
    Unavailable,
    /// There is no such client, object, subscription or watch.
    NotFound,
    /// A crash or a partition kept something from being confirmed.
    Unconfirmed,
    /// No answer came in time.
    TimedOut,
    /// The object's manager refused the interaction.
    Refused,
    /// The session has ended.
    Closed,
    /// A cause that this version does not know.
    #[serde(other)]
    Other,
}

/// A cause for programs, and a sentence for people.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

impl Error {
    /// An error of `kind`.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into() }
    }

    /// The cause.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

impl From<GeometryError> for Error {
    fn from(error: GeometryError) -> Self {
        match error {
            GeometryError::TooManyVertices { .. } => {
                Self::new(ErrorKind::Limit, format!("{error} (`polygon_vertices_max`)"))
            }
            _ => Self::new(ErrorKind::Invalid, error.to_string()),
        }
    }
}
