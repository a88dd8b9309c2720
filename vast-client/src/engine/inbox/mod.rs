//! Turns the messages and updates that arrive into events.

pub(crate) mod events;
mod presence;
mod sources;
mod views;

use bytes::Bytes;
use vast_core::error::Error;
use vast_core::grants::Role;
use vast_core::name::Name;
use vast_core::time::Time;
use vast_core::wire::compact::Decoder;
use vast_core::wire::hot;
use vast_core::wire::object::Object;

use self::events::{Events, Hot, Tap};
use self::presence::Presence;
use self::sources::Sources;
use self::views::Views;
use crate::event::{Event, Message};

/// Samples are applied in groups, so that the cache misses on their objects overlap.
const UPDATES_AT_ONCE: usize = 16;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Lane {
    Stream,
    Datagram,
}

#[derive(Debug)]
pub(crate) struct Inbox {
    pub(crate) events: Events,
    pub(crate) sources: Sources,
    pub(crate) views: Views,
    pub(crate) presence: Presence,
    decoder: Decoder,
    ignores_objects: bool,
}

impl Inbox {
    pub(crate) fn new(event_bytes_max: usize, ignores_objects: bool) -> Self {
        let events = Events::new(event_bytes_max);
        Self {
            events,
            sources: Sources::default(),
            views: Views::default(),
            presence: Presence::default(),
            decoder: Decoder::default(),
            ignores_objects,
        }
    }

    /// Takes a hot frame, whose `body` lies in `buffer`. `time` is the shared clock's.
    #[inline]
    pub(crate) fn frame(
        &mut self,
        time: Time,
        lane: Lane,
        buffer: &Bytes,
        body: &[u8],
        tap: &mut Tap<'_>,
    ) -> Result<(), Error> {
        let Self { views, events, decoder, .. } = self;
        let mut apply = |update: &hot::Update<'_>| views.update(time, update, events, tap);
        match hot::Down::decode(body)? {
            Some(hot::Down::Message { alias, seq, reliable, payload }) => {
                self.message(alias, seq, reliable, buffer, payload, tap);
            }
            Some(_) if self.ignores_objects => {}
            Some(hot::Down::Update(update)) => {
                if lane == Lane::Stream {
                    decoder.note_update(&update);
                }
                apply(&update);
            }
            Some(hot::Down::Patch(update)) => apply(&decoder.apply_patch(&update)?),
            Some(hot::Down::Keyframes(block)) => decoder.keyframes(block, apply)?,
            Some(hot::Down::Samples(block)) => {
                let mut group = Vec::with_capacity(UPDATES_AT_ONCE);
                decoder.samples(block, |update| {
                    group.push(*update);
                    if group.len() == UPDATES_AT_ONCE {
                        views.update_all(time, &group, events, tap);
                        group.clear();
                    }
                })?;
                views.update_all(time, &group, events, tap);
            }
            None => {}
        }
        Ok(())
    }

    pub(crate) fn enter(&mut self, time: Time, alias: u64, object: &Object) {
        if self.ignores_objects {
            return;
        }
        self.decoder.enter(alias, object);
        self.views.enter(time, alias, object, &mut self.events);
    }

    pub(crate) fn leave(&mut self, alias: u64, removed: bool) {
        self.decoder.leave(alias);
        self.views.leave(alias, removed, &mut self.events);
    }

    #[inline]
    fn message(
        &mut self,
        alias: u64,
        seq: u64,
        reliable: bool,
        buffer: &Bytes,
        payload: &[u8],
        tap: &mut Tap<'_>,
    ) {
        let Some(known) = self.sources.get_mut(alias) else {
            return self.sources.keep_early(alias, seq, buffer.slice_ref(payload));
        };
        if !known.admit(seq, reliable) {
            return;
        }
        let origin = &known.origin;
        match tap {
            Some(tap) if self.events.is_empty() => tap(Hot::Message { payload }),
            _ if !reliable && self.events.is_full() => {}
            _ => {
                let (origin, payload) = (origin.clone(), buffer.slice_ref(payload));
                self.events.push(Event::Message(Message { origin, reliable, payload }));
            }
        }
    }

    /// Takes a `Source`, and delivers the messages that arrived before it.
    pub(crate) fn define(
        &mut self,
        now: Time,
        alias: u64,
        source: (Name, Time, Name, Role),
        tap: &mut Tap<'_>,
    ) {
        for (seq, payload) in self.sources.define(now, alias, source) {
            self.message(alias, seq, false, &payload, &payload, tap);
        }
    }

    /// The connection that was being read has ended.
    pub(crate) fn drop_aliases(&mut self) {
        self.sources.drop_aliases();
        self.views.drop_aliases();
        self.presence.unconfirm();
        self.decoder.clear();
    }
}
