//! Sends an answer, in segments if one packet cannot hold it.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use vast_client::Time;

use super::asker::Asker;
use crate::packet::{Interest, Meta, Name};
use crate::port::Port;
use crate::schema::CONTENT_BYTES_MAX;
use crate::timing::Alarm;

/// An answer is kept for this long after one of its segments was last asked for.
const KEPT_FOR: Duration = Duration::from_secs(4);
const KEPT_BYTES_MAX: usize = 64 << 20;

#[derive(Debug)]
struct Kept {
    meta: Meta,
    content: Bytes,
    until: Time,
}

#[derive(Debug, Default)]
pub(super) struct Segments {
    kept: BTreeMap<Name, Kept>,
    bytes: usize,
    pub(super) alarm: Alarm,
}

impl Segments {
    /// Answers under the asker's name and `suffix`, or under that name alone if it must be exact.
    pub(super) fn answer(
        &mut self,
        asker: &Asker,
        suffix: &str,
        mut meta: Meta,
        content: Bytes,
        port: &mut Port,
    ) {
        let name = if asker.can_be_prefix { asker.name.join([suffix]) } else { asker.name.clone() };
        if content.len() <= CONTENT_BYTES_MAX {
            return port.send_data(&name, &meta, &content, asker.token.as_ref());
        } else if !asker.can_be_prefix {
            return port.counters.shed += 1;
        }
        meta.last_segment = Some(((content.len() - 1) / CONTENT_BYTES_MAX) as u64);
        let first = &content[..CONTENT_BYTES_MAX];
        port.send_data(&name.with_segment(0), &meta, first, asker.token.as_ref());
        self.bytes += content.len();
        let until = port.now + KEPT_FOR;
        self.bytes -=
            self.kept.insert(name, Kept { meta, content, until }).map_or(0, |it| it.content.len());
        self.alarm.set(until);
        while self.bytes > KEPT_BYTES_MAX {
            let oldest =
                self.kept.iter().min_by_key(|(_, kept)| kept.until).map(|(name, _)| name.clone());
            let Some(oldest) = oldest.and_then(|name| self.kept.remove(&name)) else { break };
            self.bytes -= oldest.content.len();
        }
    }

    pub(super) fn serve(&mut self, name: &Name, number: u64, interest: &Interest, port: &mut Port) {
        let Some(Kept { meta, content, until }) = self.kept.get_mut(name) else { return };
        let number = usize::try_from(number).unwrap_or(usize::MAX);
        if let Some(segment) = content.chunks(CONTENT_BYTES_MAX).nth(number) {
            *until = port.now + KEPT_FOR;
            port.send_data(&interest.name, meta, segment, interest.token.as_ref());
        }
    }

    pub(super) fn expire(&mut self, now: Time) {
        if self.alarm.rings(now) {
            self.kept.retain(|_, kept| self.alarm.awaits(kept.until, now));
            self.bytes = self.kept.values().map(|kept| kept.content.len()).sum();
        }
    }
}
