//! The lines that go to stdout.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde::{Serialize, Serializer};
use vast_client::{Event, Object, Point};

#[derive(Serialize)]
#[serde(tag = "event", rename_all = "lowercase")]
#[rustfmt::skip]
pub(super) enum Printed<'a> {
    Ready { name: &'a str, matcher: Option<u64> },
    Ok { line: u64, #[serde(flatten)] reply: Option<Payload<'a>> },
    Error { line: u64, message: &'a str },
    Message { from: &'a str, channel: &'a str, #[serde(flatten)] payload: Payload<'a> },
    Direct { from: &'a str, #[serde(flatten)] payload: Payload<'a> },
    Enter(Seen<'a>),
    Update(Seen<'a>),
    Leave { object: &'a str },
    Watched { id: &'a str },
    Emitted { object: &'a str, number: u64, #[serde(flatten)] payload: Payload<'a> },
    Skipped { object: &'a str, first: u64, count: u64 },
    Interaction {
        from: &'a str, object: &'a str, command: &'a str, #[serde(flatten)] payload: Payload<'a>,
    },
    Adopted { object: &'a str, from: &'a str },
    Revoked { object: &'a str, message: String },
    Rejected { message: String },
    Handoff { matcher: u64 },
    Gap,
    Closed { message: String },
}

#[derive(Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Payload<'a> {
    Text(&'a str),
    Base64(String),
}

impl<'a> Payload<'a> {
    pub(super) fn of(bytes: &'a [u8]) -> Self {
        str::from_utf8(bytes)
            .map_or_else(|_| Self::Base64(BASE64_STANDARD.encode(bytes)), Self::Text)
    }
}

#[derive(Serialize)]
pub(super) struct Seen<'a> {
    object: &'a str,
    #[serde(serialize_with = "coordinates")]
    at: Point,
    version: u64,
    #[serde(flatten)]
    state: Payload<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    velocity: Option<[f32; 3]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    rotation: Option<[f32; 4]>,
}

impl<'a> Seen<'a> {
    fn of(object: &'a Object) -> Self {
        Self {
            object: object.name(),
            at: object.position(),
            version: object.version(),
            state: Payload::of(object.state()),
            velocity: Some(object.velocity()).filter(|velocity| *velocity != [0.0; 3]),
            rotation: object.rotation(),
        }
    }
}

/// Whole numbers are written as they were most likely given, without `.0`.
fn coordinates<S: Serializer>(at: &Point, serializer: S) -> Result<S::Ok, S::Error> {
    let number = |value: f64| -> serde_json::Value {
        if value.fract() == 0.0 { (value as i64).into() } else { value.into() }
    };
    serializer.collect_seq([at.x(), at.y()].into_iter().chain(at.z()).map(number))
}

impl<'a> Printed<'a> {
    pub(super) fn of(event: &'a Event) -> Option<Self> {
        Some(match event {
            Event::Message(message) => Self::Message {
                from: message.from(),
                channel: message.channel(),
                payload: Payload::of(message.payload()),
            },
            Event::Direct(direct) => {
                Self::Direct { from: direct.from(), payload: Payload::of(direct.payload()) }
            }
            Event::Enter(object) => Self::Enter(Seen::of(object)),
            Event::Update(object) => Self::Update(Seen::of(object)),
            Event::Leave { object, .. } => Self::Leave { object: object.name() },
            Event::Emitted(event) => Self::Emitted {
                object: event.object(),
                number: event.number(),
                payload: Payload::of(event.payload()),
            },
            Event::Skipped { object, numbers, .. } => {
                let count = numbers.end.saturating_sub(numbers.start);
                Self::Skipped { object, first: numbers.start, count }
            }
            Event::Interaction(interaction) => Self::Interaction {
                from: interaction.from(),
                object: interaction.object(),
                command: interaction.command(),
                payload: Payload::of(interaction.payload()),
            },
            Event::Adopted { object, from, .. } => Self::Adopted { object: object.name(), from },
            Event::Revoked { object, error, .. } => {
                Self::Revoked { object, message: error.to_string() }
            }
            Event::Rejected { error, .. } => Self::Rejected { message: error.to_string() },
            Event::Handoff { matcher, .. } => Self::Handoff { matcher: *matcher },
            Event::Gap => Self::Gap,
            Event::Closed(error) => Self::Closed { message: error.to_string() },
            _ => return None,
        })
    }

    pub(super) fn append_to(&self, out: &mut Vec<u8>) {
        serde_json::to_writer(&mut *out, self).expect("a Vec takes any write");
        out.push(b'\n');
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tests::snapshot::assert_snapshot;

    #[test]
    fn every_released_line_is_printed_as_it_was() {
        let (object, from, text) = ("ann/ship", "ann", || Payload::of(b"hi"));
        let seen =
            |at, velocity| Seen { object, at, version: 3, state: text(), velocity, rotation: None };
        let turned =
            || Seen { rotation: Some([0.0, 0.6, 0.0, -0.8]), ..seen(Point::new(1.23, 2.0), None) };
        let lines = [
            Printed::Ready { name: "bob", matcher: Some(7) },
            Printed::Ok { line: 1, reply: None },
            Printed::Ok { line: 1, reply: Some(text()) },
            Printed::Error { line: 2, message: "why" },
            Printed::Message { from, channel: "chat", payload: text() },
            Printed::Direct { from, payload: Payload::of(b"\xff\0") },
            Printed::Enter(seen(Point::new(1.0, -2.5), None)),
            Printed::Update(seen(Point::new_3d(1.0, 2.0, 3.0), Some([0.5, 0.0, 0.0]))),
            Printed::Enter(turned()),
            Printed::Update(Seen { velocity: Some([0.1, 0.0, 0.0]), ..turned() }),
            Printed::Leave { object },
            Printed::Watched { id: "w1" },
            Printed::Emitted { object, number: 4, payload: text() },
            Printed::Skipped { object, first: 5, count: 6 },
            Printed::Interaction { from, object, command: "attack", payload: text() },
            Printed::Adopted { object, from },
            Printed::Revoked { object, message: "why".into() },
            Printed::Rejected { message: "why".into() },
            Printed::Handoff { matcher: 8 },
            Printed::Gap,
            Printed::Closed { message: "why".into() },
        ];
        assert_snapshot("client-lines.txt", lines.map(|it| serde_json::to_string(&it).unwrap()));
    }
}
