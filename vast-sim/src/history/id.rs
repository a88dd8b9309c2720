//! The number of a client.

use std::fmt;

use crate::label::{Kind, Label};

/// One session. A second login under its name is another client.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ClientId(pub usize);

impl fmt::Debug for ClientId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "c{}", self.0)
    }
}

impl ClientId {
    /// The name of its host.
    pub fn label(self) -> Label {
        Label { kind: Kind::Client, number: self.0 }
    }
}
