//! A server's child process.

use std::process::{Child, Command};

use anyhow::{Context, Result};

use super::usage::Usage;
use crate::system;

/// A child that ends when this is dropped.
pub(super) struct Process(pub(super) Child);

impl Process {
    pub(super) fn spawn(command: &mut Command, cpus: &[usize]) -> Result<Self> {
        // Ctrl-C is for the run to handle, which then ends its servers.
        #[cfg(unix)]
        std::os::unix::process::CommandExt::process_group(command, 0);
        let child = system::on_cpus(cpus, || command.spawn())?;
        child.map(Self).with_context(|| format!("cannot start {}", command.get_program().display()))
    }

    pub(super) fn measure(&self, usage: &mut Usage) {
        if let Some(measured) = system::cpu_and_memory(&self.0) {
            (usage.cpu_micros, usage.memory_bytes) = measured;
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // These fail only if it has ended already.
        _ = self.0.kill();
        _ = self.0.wait();
    }
}
