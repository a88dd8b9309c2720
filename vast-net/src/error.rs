//! What can go wrong with a driver, its keys or a connection.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;

/// The reason given to a node when the other end gave none.
pub(crate) const CLOSED: &str = "the other end closed the connection";

/// A failure to set up sockets or keys.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message describes its variant")]
pub enum Error {
    #[error("{0}")]
    Address(String),
    #[error("UDP address {0} is already in use; stop what listens there, or choose another port")]
    InUse(SocketAddr),
    #[error("cannot listen on UDP {address}: {cause}")]
    Listen { address: SocketAddr, cause: io::Error },
    #[error("cannot set up networking: {0}")]
    Io(io::Error),
    #[error("{}: {problem}", path.display())]
    File { path: PathBuf, problem: String },
    #[error("{0}")]
    Keys(String),
}
