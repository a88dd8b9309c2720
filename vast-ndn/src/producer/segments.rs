//! Sends an answer, in segments if one packet cannot hold it.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use vast_client::Time;

use super::pending::PendingInterest;
use crate::context::Context;
use crate::packet::{Interest, Meta, Name};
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
    /// Answers under the Interest's name followed by `suffix`, or under that name alone if the
    /// Interest lacks CanBePrefix.
    pub(super) fn answer(
        &mut self,
        pending: &PendingInterest,
        suffix: &str,
        mut meta: Meta,
        content: Bytes,
        context: &mut Context,
    ) {
        let name =
            if pending.can_be_prefix { pending.name.join([suffix]) } else { pending.name.clone() };
        if content.len() <= CONTENT_BYTES_MAX {
            return context.send_data(&name, &meta, &content, pending.token.as_ref());
        } else if !pending.can_be_prefix {
            return context.counters.shed += 1;
        }
        meta.last_segment = Some(((content.len() - 1) / CONTENT_BYTES_MAX) as u64);
        let first = &content[..CONTENT_BYTES_MAX];
        context.send_data(&name.with_segment(0), &meta, first, pending.token.as_ref());
        self.bytes += content.len();
        let until = context.now + KEPT_FOR;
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

    pub(super) fn serve(
        &mut self,
        name: &Name,
        number: u64,
        interest: &Interest,
        context: &mut Context,
    ) {
        let Some(Kept { meta, content, until }) = self.kept.get_mut(name) else { return };
        let number = usize::try_from(number).unwrap_or(usize::MAX);
        if let Some(segment) = content.chunks(CONTENT_BYTES_MAX).nth(number) {
            *until = context.now + KEPT_FOR;
            context.send_data(&interest.name, meta, segment, interest.token.as_ref());
        }
    }

    /// Drops the answers whose names begin with `prefix`.
    pub(super) fn forget(&mut self, prefix: &Name) {
        let names = self.kept.range::<Name, _>(prefix..).map(|(name, _)| name);
        for name in names.take_while(|it| it.starts_with(prefix)).cloned().collect::<Vec<_>>() {
            self.bytes -= self.kept.remove(&name).map_or(0, |kept| kept.content.len());
        }
    }

    pub(super) fn expire(&mut self, now: Time) {
        if self.alarm.fires(now) {
            self.kept.retain(|_, kept| self.alarm.set_if_future(kept.until, now));
            self.bytes = self.kept.values().map(|kept| kept.content.len()).sum();
        }
    }
}
