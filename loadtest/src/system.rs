//! What differs between operating systems: pinning, pausing and measuring processes.

use std::process::Child;

use anyhow::Result;

/// Runs `body` on `cpus`, if any are given. Threads and processes that it starts stay there.
#[cfg(target_os = "linux")]
pub(crate) fn on_cpus<T>(cpus: &[usize], body: impl FnOnce() -> T) -> Result<T> {
    use anyhow::{Context, ensure};
    use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

    if cpus.is_empty() {
        return Ok(body());
    }
    let (before, mut wanted) = (sched_getaffinity(None)?, CpuSet::new());
    for &cpu in cpus {
        ensure!(cpu < CpuSet::MAX_CPU, "there is no CPU {cpu}");
        wanted.set(cpu);
    }
    sched_setaffinity(None, &wanted).with_context(|| format!("cannot run on the CPUs {cpus:?}"))?;
    let result = body();
    sched_setaffinity(None, &before)?;
    Ok(result)
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn on_cpus<T>(cpus: &[usize], body: impl FnOnce() -> T) -> Result<T> {
    anyhow::ensure!(cpus.is_empty(), "--cpus and --server-cpus work on Linux only");
    Ok(body())
}

#[cfg(unix)]
pub(crate) fn set_paused(child: &Child, is_paused: bool) -> Result<()> {
    use rustix::process::{Pid, Signal, kill_process};

    Ok(kill_process(Pid::from_child(child), if is_paused { Signal::STOP } else { Signal::CONT })?)
}

#[cfg(not(unix))]
pub(crate) fn set_paused(_: &Child, _: bool) -> Result<()> {
    anyhow::bail!("the fault `pause` works on Unix only")
}

/// Raises the limit on open files, since each client may need a socket. Gives the limit, if any.
#[cfg(unix)]
pub(crate) fn allow_many_files() -> Option<u64> {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

    /// macOS refuses a limit above this one, although it reports no maximum.
    const FALLBACK: u64 = 10_240;

    let limit = getrlimit(Resource::Nofile);
    let raise = |current| setrlimit(Resource::Nofile, Rlimit { current, ..limit });
    if raise(limit.maximum).is_err() && limit.current.is_some_and(|files| files < FALLBACK) {
        _ = raise(Some(FALLBACK));
    }
    getrlimit(Resource::Nofile).current
}

#[cfg(not(unix))]
pub(crate) fn allow_many_files() -> Option<u64> {
    None
}

/// The CPU time in microseconds and the resident bytes of a process. Known on Linux only.
pub(crate) fn cpu_and_memory(child: &Child) -> Option<(u64, u64)> {
    /// `USER_HZ` is 100 on every architecture that Rust supports.
    const MICROS_PER_TICK: u64 = 10_000;

    let read = |file: &str| std::fs::read_to_string(format!("/proc/{}/{file}", child.id())).ok();
    let (stat, status) = (read("stat")?, read("status")?);
    let times = stat.rsplit_once(')')?.1.split_whitespace().skip(11).take(2);
    let ticks: u64 = times.map(|field| field.parse::<u64>().ok()).sum::<Option<u64>>()?;
    let kibibytes: u64 = status.split_once("VmRSS:")?.1.split_whitespace().next()?.parse().ok()?;
    Some((ticks * MICROS_PER_TICK, kibibytes << 10))
}
