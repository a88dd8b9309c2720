//! The admin API, the metrics and the dashboard, served over HTTP from a thread of their own.
//!
//! The thread that owns the [`Entry`] calls [`Admin::serve`] before each turn. Requests reach the
//! state machine only there, so it needs no lock.

mod api;
mod assets;
mod cells;
mod channel;
mod guard;
mod listener;
mod settings;
mod status;

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::thread::{self, JoinHandle};

use tokio::sync::oneshot;
use vast_core::time::Time;

use self::listener::BoundedListener;
pub use self::settings::{AdminSettings, RenderMetrics};
pub use self::status::{STATES, phase_names};
use crate::Entry;

/// Why the admin server did not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum AdminError {
    /// Anyone who could reach the address could drain the cluster.
    #[error("the admin address {0} is not loopback, so it needs a token; set `admin_token`")]
    TokenNeeded(SocketAddr),
    /// The token could never be sent in a header.
    #[error("`admin_token` must be one or more printable ASCII characters, without spaces")]
    TokenUnusable,
    /// The address is in use or not this machine's, or the system is out of resources.
    #[error("cannot serve the admin API on {0}: {1}; choose another address with --admin")]
    Listen(SocketAddr, io::Error),
}

/// A running admin server. Dropping it stops the server.
pub struct Admin {
    address: SocketAddr,
    requests: channel::Receiver,
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Admin {
    /// Binds the address and starts serving.
    pub fn start(settings: AdminSettings) -> Result<Self, AdminError> {
        let listen = settings.listen;
        match &settings.token {
            None if !listen.ip().to_canonical().is_loopback() => {
                Err(AdminError::TokenNeeded(listen))
            }
            Some(token) if token.is_empty() || !token.bytes().all(|b| b.is_ascii_graphic()) => {
                Err(AdminError::TokenUnusable)
            }
            _ => Self::spawn(settings).map_err(|error| AdminError::Listen(listen, error)),
        }
    }

    fn spawn(settings: AdminSettings) -> io::Result<Self> {
        let listener = TcpListener::bind(settings.listen)?;
        listener.set_nonblocking(true)?;
        let address = listener.local_addr()?;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let listener = {
            let _context = runtime.enter();
            BoundedListener::new(tokio::net::TcpListener::from_std(listener)?)
        };
        let (sender, requests) = channel::open(settings.wake.clone());
        let router = api::router(sender, settings);
        let (stop, stopped) = oneshot::channel();
        let thread = thread::Builder::new().name("vast-admin".into()).spawn(move || {
            runtime.spawn(axum::serve(listener, router).into_future());
            // Returns when `stop` is dropped.
            let _ = runtime.block_on(stopped);
        })?;
        Ok(Self { address, requests, running: Some((stop, thread)) })
    }

    /// The address that it listens on.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Answers the requests that wait, and shows that the loop is alive. Call it before every turn.
    pub fn serve(&mut self, now: Time, entry: &mut Entry) {
        self.requests.serve(now, entry);
    }
}

impl Drop for Admin {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            // A panic on that thread has already been reported.
            let _ = thread.join();
        }
    }
}
