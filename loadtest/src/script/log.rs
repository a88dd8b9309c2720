//! What scripted clients note down.

use std::time::Duration;

use serde::Serialize;
use vast_client::engine::{Hot, Session};
use vast_client::{Event, Object};
use vast_core::escape;
use vast_core::time::Time;

use crate::crowd::Observer;

#[derive(Serialize)]
pub(super) struct Entry {
    client: String,
    /// The label of a message, the type of an object, or the kind of any other event.
    event: String,
    /// From the start of the run.
    ms: f64,
    /// When its sender was due to send it, if it says.
    sent_ms: Option<f64>,
}

/// A payload of at least so many bytes, which begins with its label and its time.
pub(super) fn stamped(label: &str, due: Duration, bytes: usize) -> Vec<u8> {
    let mut payload = format!("{label} {} ", millis(due)).into_bytes();
    payload.resize(bytes.max(payload.len()), 0);
    payload
}

fn read_stamp(payload: &[u8]) -> Option<(&str, f64)> {
    let mut words = payload.split(|byte| *byte == b' ').map(|word| str::from_utf8(word).ok());
    Some((words.next()??, words.next()??.parse().ok()?))
}

pub(super) fn millis(time: Duration) -> f64 {
    time.as_micros() as f64 / 1e3
}

/// The log of one group.
pub(super) struct Log<'a> {
    pub(super) names: Vec<String>,
    pub(super) entries: Vec<Entry>,
    /// `None` until the run has started. Nothing is logged before.
    pub(super) start: Option<Time>,
    /// An event, and how many more of it the group awaits.
    pub(super) awaited: Option<(&'a str, usize)>,
    /// The requests that have succeeded.
    pub(super) answers: usize,
}

impl Log<'_> {
    pub(super) fn note(&mut self, slot: usize, now: Time, event: &str, sent_ms: Option<f64>) {
        let Some(start) = self.start else { return };
        if let Some((_, left)) = self.awaited.as_mut().filter(|(awaited, _)| *awaited == event) {
            *left = left.saturating_sub(1);
        }
        let (client, ms) = (self.names[slot].clone(), millis(now - start));
        self.entries.push(Entry { client, event: event.into(), ms, sent_ms });
    }

    fn note_message(&mut self, slot: usize, now: Time, payload: &[u8]) {
        let stamp = read_stamp(payload);
        self.note(slot, now, stamp.map_or("garbled", |it| it.0), stamp.map(|it| it.1));
    }

    fn note_object(&mut self, slot: usize, now: Time, object: &Object) {
        self.note(slot, now, object.name().kind(), read_stamp(object.state()).map(|it| it.1));
    }
}

impl Observer for Log<'_> {
    fn on_message(&mut self, slot: usize, now: Time, hot: Hot<'_>) {
        match hot {
            Hot::Message { payload } => self.note_message(slot, now, payload),
            Hot::Update(object) => self.note_object(slot, now, object),
        }
    }

    fn poll(&mut self, slot: usize, now: Time, session: &mut Session) {
        while let Some(event) = session.poll_event() {
            match event {
                Event::Message(message) => self.note_message(slot, now, message.payload()),
                Event::Direct(direct) => self.note_message(slot, now, direct.payload()),
                Event::Enter(object) | Event::Update(object) => {
                    self.note_object(slot, now, &object)
                }
                Event::Watched(_) => self.note(slot, now, "watched", None),
                Event::Handoff { .. } => self.note(slot, now, "handoff", None),
                Event::Gap => self.note(slot, now, "gap", None),
                Event::Rejected { .. } => self.note(slot, now, "rejected", None),
                Event::Closed(error) => {
                    let line = format!("{} was closed: {error}", self.names[slot]);
                    eprintln!("{}", escape::line(&line));
                    self.note(slot, now, "closed", None);
                }
                _ => {}
            }
        }
        while let Some(completion) = session.poll_completion() {
            self.answers += usize::from(completion.result.is_ok());
            self.note(slot, now, if completion.result.is_ok() { "answer" } else { "failed" }, None);
        }
    }
}
