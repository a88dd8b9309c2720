//! The hosts, who can reach whom, and when each must run.

use std::time::Duration;

use vast_core::collections::{Map, Set};
use vast_core::io::Address;

use super::Event;
use super::agenda::Agenda;
use super::host::{Host, HostId, Life};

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
    pub(super) fn wake(&mut self, id: HostId, at: Duration, agenda: &mut Agenda<Event>) {
        let host = &mut self.all[id.0];
        let at = host.due.map_or(at, |due| due.min(at)).max(agenda.now());
        host.due = Some(at);
        if host.alarm.is_none_or(|alarm| at < alarm) {
            host.alarm = Some(at);
            agenda.after(at - agenda.now(), Event::Alarm(id));
        }
    }

    /// Whether `id` must run, now that an alarm of its has rung.
    pub(super) fn ring(&mut self, id: HostId, agenda: &mut Agenda<Event>) -> bool {
        let (host, now) = (&mut self.all[id.0], agenda.now());
        if host.alarm.take_if(|alarm| *alarm == now).is_none() || host.life != Life::Running {
            return false;
        }
        match host.due {
            Some(due) if due > now => self.wake(id, due, agenda),
            due => return due.is_some(),
        }
        false
    }
}
