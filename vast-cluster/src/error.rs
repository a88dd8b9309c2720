//! What can go wrong while running servers.

use std::io;

use vast_core::io::Address;
use vast_core::name::MatcherId;

/// A failure to start, reach or stop a server.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message describes its variant")]
pub enum Error {
    #[error(transparent)]
    Net(#[from] vast_net::Error),
    #[error(transparent)]
    Core(#[from] vast_core::error::Error),
    #[error(transparent)]
    EntryAdmin(#[from] vast_entry::admin::AdminError),
    #[error("TCP address {0} is already in use; stop what listens there, or choose another port")]
    AdminInUse(Address),
    #[error("cannot serve the admin routes on {address}: {cause}")]
    Admin { address: Address, cause: io::Error },
    #[error("cannot start a thread: {0}")]
    Thread(io::Error),
    #[error("there is no matcher {0}")]
    NoMatcher(MatcherId),
    #[error("{0}")]
    NotReady(String),
}

impl Error {
    /// Whether another process holds an address that was asked for.
    pub fn is_address_in_use(&self) -> bool {
        match self {
            Self::EntryAdmin(vast_entry::admin::AdminError::Listen(_, cause)) => {
                cause.kind() == io::ErrorKind::AddrInUse
            }
            other => matches!(other, Self::AdminInUse(_) | Self::Net(vast_net::Error::InUse(_))),
        }
    }
}
