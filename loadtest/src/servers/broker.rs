//! A Redis or NATS server, set up as for pub/sub alone.

use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

use super::process::Process;
use super::usage::Usage;

const START_TIMEOUT: Duration = Duration::from_secs(30);

pub(crate) struct Broker {
    process: Process,
    pub(crate) address: SocketAddr,
}

impl Broker {
    pub(crate) fn redis(clients: u32, cpus: &[usize]) -> Result<Self> {
        Self::start("redis-server", cpus, |command, port| {
            command.args([
                "--bind",
                "127.0.0.1",
                "--port",
                port,
                "--save",
                "",
                "--appendonly",
                "no",
            ]);
            command.args([
                "--maxclients",
                &(2 * clients + 100).to_string(),
                "--tcp-backlog",
                "4096",
            ]);
            command.args(["--latency-tracking", "no", "--slowlog-log-slower-than", "-1"]);
        })
    }

    pub(crate) fn nats(cpus: &[usize]) -> Result<Self> {
        Self::start("nats-server", cpus, |command, port| {
            command.args(["--addr", "127.0.0.1", "--port", port]);
        })
    }

    fn start(
        program: &str,
        cpus: &[usize],
        configure: impl FnOnce(&mut Command, &str),
    ) -> Result<Self> {
        let address = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?;
        let mut command = Command::new(program);
        configure(&mut command, &address.port().to_string());
        // Debian puts nats-server where only root's PATH looks.
        let path = std::env::var_os("PATH").unwrap_or_default();
        command.env(
            "PATH",
            std::env::join_paths(std::env::split_paths(&path).chain(["/usr/sbin".into()]))?,
        );
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
        let process = Process::spawn(&mut command, cpus)?;
        let (mut broker, started) = (Self { process, address }, Instant::now());
        while TcpStream::connect(address).is_err() {
            broker.usage().with_context(|| format!("{program} did not start"))?;
            ensure!(
                started.elapsed() < START_TIMEOUT,
                "{program} did not listen within {START_TIMEOUT:?}"
            );
            std::thread::sleep(Duration::from_millis(10));
        }
        Ok(broker)
    }

    pub(super) fn usage(&mut self) -> Result<Usage> {
        if let Some(status) = self.process.0.try_wait()? {
            bail!("the broker has ended ({status})");
        }
        let mut usage = Usage::default();
        self.process.measure(&mut usage);
        Ok(Usage { matcher_memory_bytes: usage.memory_bytes, ..usage })
    }
}
