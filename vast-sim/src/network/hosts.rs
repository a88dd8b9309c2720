//! The hosts, who can reach whom, and when each must run.

use std::time::Duration;

use vast_core::collections::{Map, Set};
use vast_core::io::Address;

use super::event::Event;
use super::host::{Host, Life};
use super::ids::HostId;
use super::queue::EventQueue;

#[derive(Default)]
pub(super) struct Hosts {
    pub(super) all: Vec<Host>,
    pub(super) listeners: Map<Address, HostId>,
    /// Packets from the first to the second are lost.
    pub(super) cuts: Set<(HostId, HostId)>,
}

impl Hosts {
    pub(super) fn is_cut(&self, from: HostId, to: HostId) -> bool {
        !self.cuts.is_empty() && self.cuts.contains(&(from, to))
    }

    /// Whether both run, and packets get from one to the other.
    pub(super) fn carries(&self, from: HostId, to: HostId) -> bool {
        let runs = |host: HostId| self.all[host.0].life == Life::Running;
        runs(from) && runs(to) && !self.is_cut(from, to)
    }

    /// Makes `id` run at `at`, unless it is due sooner.
    pub(super) fn wake(&mut self, id: HostId, at: Duration, queue: &mut EventQueue<Event>) {
        let host = &mut self.all[id.0];
        let at = host.due.map_or(at, |due| due.min(at)).max(queue.now());
        host.due = Some(at);
        if host.alarm.is_none_or(|alarm| at < alarm) {
            host.alarm = Some(at);
            queue.after(at - queue.now(), Event::Alarm(id));
        }
    }

    /// Whether `id` must run, now that an alarm of its has expired.
    pub(super) fn on_alarm(&mut self, id: HostId, queue: &mut EventQueue<Event>) -> bool {
        let (host, now) = (&mut self.all[id.0], queue.now());
        if host.alarm.take_if(|alarm| *alarm == now).is_none() || host.life != Life::Running {
            return false;
        }
        match host.due {
            Some(due) if due > now => self.wake(id, due, queue),
            due => return due.is_some(),
        }
        false
    }
}
