//! What a server's main thread waits for: signals, and changes to its key files or to the clock.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;
use vast_net::Keys;

use crate::drift::Drift;

const POLL_INTERVAL: Duration = Duration::from_millis(25);
/// Files are compared, not watched: that also sees Kubernetes swap a secret's links.
const RELOAD_INTERVAL: Duration = Duration::from_secs(2);

pub(crate) struct Signals {
    terminated: Arc<AtomicBool>,
    interrupted: Arc<AtomicBool>,
    reloader: Option<Reloader>,
}

struct Reloader {
    keys: Arc<Keys>,
    drift: Drift,
    hung_up: Arc<AtomicBool>,
    last: Instant,
    problem: Option<String>,
}

impl Signals {
    /// From here on SIGTERM and SIGINT only ask for a stop, and SIGHUP reloads `keys`.
    pub(crate) fn catch(keys: Option<Arc<Keys>>) -> anyhow::Result<Self> {
        let (terminated, interrupted) = (Arc::default(), Arc::default());
        flag::register(SIGTERM, Arc::clone(&terminated))?;
        flag::register(SIGINT, Arc::clone(&interrupted))?;
        let reloader = keys.map(|keys| Reloader {
            drift: Drift::new(keys.clone()),
            keys,
            hung_up: Arc::default(),
            last: Instant::now(),
            problem: None,
        });
        #[cfg(unix)]
        if let Some(reloader) = &reloader {
            flag::register(signal_hook::consts::SIGHUP, reloader.hung_up.clone())?;
        }
        Ok(Self { terminated, interrupted, reloader })
    }

    /// Waits a moment. False once a stop has been asked for.
    pub(crate) fn carry_on(&mut self) -> bool {
        self.pause();
        !(self.terminated.load(Ordering::Relaxed) | self.is_interrupted())
    }

    /// Whether Ctrl-C has been pressed since the last look.
    pub(crate) fn is_interrupted(&self) -> bool {
        self.interrupted.swap(false, Ordering::Relaxed)
    }

    pub(crate) fn pause(&mut self) {
        std::thread::sleep(POLL_INTERVAL);
        if let Some(reloader) = &mut self.reloader {
            reloader.poll();
        }
    }
}

impl Reloader {
    fn poll(&mut self) {
        let is_asked = self.hung_up.swap(false, Ordering::Relaxed);
        if !is_asked && self.last.elapsed() < RELOAD_INTERVAL {
            return;
        }
        self.last = Instant::now();
        self.drift.poll();
        let outcome = self.keys.reload().map_err(|error| error.to_string());
        match &outcome {
            Ok(true) => tracing::info!("reloaded the keys"),
            Ok(false) if is_asked => tracing::info!("the keys are unchanged"),
            Err(problem) if is_asked || self.problem.as_ref() != Some(problem) => {
                tracing::warn!("keeping the keys in use: {problem}");
            }
            _ => {}
        }
        self.problem = outcome.err();
    }
}
