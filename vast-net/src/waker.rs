//! How other threads interrupt a driver's wait.

use std::io;
use std::sync::Arc;

use mio::{Registry, Token};

/// Ends a driver's current or next `wait`, from any thread.
#[derive(Clone, Debug)]
pub struct Waker(Arc<mio::Waker>);

impl Waker {
    pub(crate) fn new(registry: &Registry, token: Token) -> io::Result<Self> {
        Ok(Self(Arc::new(mio::Waker::new(registry, token)?)))
    }

    /// Ends the wait.
    pub fn wake(&self) {
        if let Err(error) = self.0.wake() {
            tracing::debug!(%error, "cannot wake a driver");
        }
    }
}
