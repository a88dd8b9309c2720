//! The names of hosts.

use std::fmt;

/// What a host runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A matcher.
    Matcher,
    /// An entry server.
    Entry,
    /// A client: the SDK's session, and a game.
    Client,
    /// A client without the SDK, which sends what the SDK would refuse to.
    RawClient,
}

/// How traces and failures name a host: `m3`, `e0`, `c12`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Label {
    /// What it runs.
    pub kind: Kind,
    /// How many of its kind were started before it.
    pub number: usize,
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", ['m', 'e', 'c', 'r'][self.kind as usize], self.number)
    }
}

impl fmt::Debug for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
