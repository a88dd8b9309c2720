//! Matchers that were lost, and may only be cut off.

use std::collections::BTreeMap;
use std::time::Duration;

use vast_core::name::MatcherId;
use vast_core::time::Time;
use vast_core::wire::cluster::Contact;

use super::links::Links;

const PROBES_MAX: usize = 64;
/// After this long only an entry server can repair the overlay.
const PATIENCE: Duration = Duration::from_secs(600);

struct Probe {
    contact: Contact,
    since: Time,
    next: Time,
}

/// Dials them again, less and less often, so that a partition heals with no entry server.
#[derive(Default)]
pub(crate) struct Probes(BTreeMap<MatcherId, Probe>);

impl Probes {
    pub(crate) fn add(&mut self, contact: Contact, now: Time) {
        if self.0.len() < PROBES_MAX {
            let probe = Probe { contact, since: now, next: now };
            self.0.entry(probe.contact.id).or_insert(probe).next = now;
        }
    }

    pub(crate) fn remove(&mut self, id: MatcherId) -> Option<Contact> {
        self.0.remove(&id).map(|probe| probe.contact)
    }

    pub(crate) fn tick(&mut self, links: &mut Links, now: Time) {
        self.0.retain(|_, probe| now - probe.since < PATIENCE);
        for probe in self.0.values_mut().filter(|probe| probe.next <= now) {
            probe.next = now + Duration::from_millis(500).max((now - probe.since) / 20);
            links.open(&probe.contact);
        }
    }
}
