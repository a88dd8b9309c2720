//! Data that is still fresh.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use vast_client::Time;

use crate::packet::{Data, Interest, Name};
use crate::timing::Alarm;

/// With packets of at most 8,800 bytes, 72 MB at worst.
const PACKETS_MAX: usize = 8192;
const FRESHNESS_MAX: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub(super) struct Cache {
    packets: BTreeMap<Name, (Bytes, Time)>,
    pub(super) alarm: Alarm,
}

impl Cache {
    pub(super) fn insert(&mut self, data: &Data, now: Time) {
        let until = now + data.meta.freshness.min(FRESHNESS_MAX);
        if self.packets.len() < PACKETS_MAX && self.alarm.set_if_future(until, now) {
            self.packets.insert(data.name.clone(), (data.wire.clone(), until));
        }
    }

    pub(super) fn find(&self, interest: &Interest, now: Time) -> Option<Bytes> {
        let matches = |name: &Name| match interest.selectors.can_be_prefix {
            true => name.starts_with(&interest.name),
            false => *name == interest.name,
        };
        let found =
            self.packets.range::<Name, _>(&interest.name..).take_while(|(name, _)| matches(name));
        found.map(|(_, found)| found).find(|(_, until)| *until > now).map(|(wire, _)| wire.clone())
    }

    pub(super) fn expire(&mut self, now: Time) {
        if self.alarm.fires(now) {
            self.packets.retain(|_, (_, until)| self.alarm.set_if_future(*until, now));
        }
    }
}
