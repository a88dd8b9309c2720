//! An entry server on a thread of its own, with its admin server.

use std::net::SocketAddr;
use std::sync::Arc;

use vast_core::geometry::Xy;
use vast_core::grants::Authority;
use vast_core::io::{Address, Input, Net, Node};
use vast_core::time::Time;
use vast_entry::admin::{Admin, AdminSettings};
use vast_entry::{Entry, EntrySettings, Snapshot};
use vast_net::{Driver, Guards, Keys, Stats};

use crate::Error;
use crate::metrics::{DriverSample, DroppedLogLines, EntryMetrics};
use crate::runner::Runner;

/// How to start an entry server.
#[derive(Clone, Debug)]
pub struct EntryOptions {
    /// The UDP address to listen on.
    pub listen: Address,
    /// Its settings.
    pub settings: EntrySettings,
    /// Limits on connections.
    pub guards: Guards,
}

/// Sends bots to a spot, or lets them roam again. Must not block.
pub type GatherBots = Arc<dyn Fn(Option<Xy>) + Send + Sync>;

/// An entry server that answers its admin server before each turn.
struct Administered {
    entry: Entry,
    admin: Option<Admin>,
}

impl Node for Administered {
    fn handle(&mut self, now: Time, input: Input, net: &mut dyn Net) {
        self.entry.handle(now, input, net);
    }

    fn turn(&mut self, now: Time, net: &mut dyn Net) {
        if let Some(admin) = &mut self.admin {
            admin.serve(now, &mut self.entry);
        }
        self.entry.turn(now, net);
    }

    fn deadline(&self) -> Option<Time> {
        self.entry.deadline()
    }
}

/// A running entry server. Stops when dropped.
///
/// Methods that ask its thread give `None` once the thread has ended.
pub struct EntryServer {
    listen: SocketAddr,
    runner: Runner<Administered>,
}

impl EntryServer {
    /// Starts listening.
    pub fn start(options: EntryOptions, keys: Arc<Keys>) -> Result<Self, Error> {
        let EntryOptions { listen, settings, guards } = options;
        let driver = Driver::server(&listen, keys.clone(), guards)?;
        let listen = driver.local_address().expect("a server's driver listens");
        let id = keys.secret() as u64;
        let make =
            move |now| Administered { entry: Entry::new(now, id, settings, keys), admin: None };
        Ok(Self { listen, runner: Runner::spawn("vast-entry", driver, make, |_| false)? })
    }

    /// Starts the dashboard, admin API and metrics, and says where they listen. Call it once.
    pub fn serve_admin(
        &self,
        listen: &Address,
        token: Option<String>,
        gather_bots: Option<GatherBots>,
        dropped_log_lines: DroppedLogLines,
    ) -> Result<SocketAddr, Error> {
        let (waker, remote) = (self.runner.remote.waker.clone(), self.runner.remote.clone());
        let metrics = EntryMetrics::new(dropped_log_lines);
        let render_metrics = move |snapshot: &Snapshot| {
            let driver = remote.call(|_, driver| DriverSample::of(driver));
            metrics.render(snapshot, driver.as_ref())
        };
        let admin = Admin::start(AdminSettings {
            token,
            wake: Some(Arc::new(move || waker.wake())),
            gather_bots,
            render_metrics: Some(Arc::new(render_metrics)),
            ..AdminSettings::new(vast_net::resolve(listen)?[0])
        })?;
        let address = admin.address();
        self.runner.remote.call(|node, _| node.admin = Some(admin));
        Ok(address)
    }

    /// Where it listens.
    pub fn listen_address(&self) -> SocketAddr {
        self.listen
    }

    /// Its map and counters.
    pub fn snapshot(&self) -> Option<Snapshot> {
        self.with(|entry, now| entry.snapshot(now))
    }

    /// Runs `job` on its thread, for example to ban a name.
    pub fn with<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Entry, Time) -> T + Send + 'static,
    ) -> Option<T> {
        self.runner.remote.call(|node, driver| job(&mut node.entry, driver.now()))
    }

    /// Its driver's totals.
    pub fn stats(&self) -> Option<Stats> {
        self.runner.remote.call(|_, driver| driver.stats())
    }

    /// Whether its thread has ended, which only a panic makes it do.
    pub fn has_ended(&self) -> bool {
        self.runner.has_ended()
    }

    /// Stops it without closing its connections, as a crash would.
    pub fn kill(mut self) {
        self.runner.kill();
    }
}
