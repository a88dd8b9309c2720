//! The lines that go to stdout.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde::{Serialize, Serializer};
use vast_client::{Event, LeaveCause, Object, Offer, Point, Role};
use vast_core::escape;

#[derive(Serialize)]
#[serde(tag = "event", rename_all = "lowercase")]
#[rustfmt::skip]
pub(super) enum Printed<'a> {
    Ready { name: &'a str, matcher: Option<u64> },
    Ok {
        line: u64,
        #[serde(skip_serializing_if = "Option::is_none")] number: Option<u64>,
        #[serde(flatten)] reply: Option<Payload<'a>>,
    },
    Error { line: u64, message: &'a str },
    Message { from: &'a str, channel: &'a str, #[serde(flatten)] payload: Payload<'a>, role: Role },
    Direct { from: &'a str, #[serde(flatten)] payload: Payload<'a>, role: Role },
    Enter(Seen<'a>),
    Update(Seen<'a>),
    Leave { object: &'a str },
    Watched { id: &'a str },
    Emitted { object: &'a str, number: u64, #[serde(flatten)] payload: Payload<'a> },
    Skipped { object: &'a str, first: u64, count: u64 },
    Interaction {
        from: &'a str, object: &'a str, command: &'a str, #[serde(flatten)] payload: Payload<'a>,
        role: Role,
    },
    Input { from: &'a str, object: &'a str, number: u64, #[serde(flatten)] payload: Payload<'a> },
    Offer { offer: u64, #[serde(flatten)] object: Seen<'a>, from: &'a str },
    Adopted { #[serde(flatten)] object: Seen<'a>, from: &'a str },
    Joined { name: &'a str, role: Role, groups: &'a [String] },
    Left { name: &'a str, cause: &'static str },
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
    /// Its manager's, or in a handover its giver's.
    role: Role,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    has_audience: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    controller: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    last_input: Option<u64>,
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
            role: object.role(),
            has_audience: object.has_audience(),
            controller: object.controller(),
            last_input: object.controller().map(|_| object.last_input()),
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

fn cause_name(cause: LeaveCause) -> &'static str {
    match cause {
        LeaveCause::Left => "left",
        LeaveCause::Replaced => "replaced",
        LeaveCause::Kicked => "kicked",
        _ => "lost",
    }
}

impl<'a> Printed<'a> {
    pub(super) fn offer(number: u64, offer: &'a Offer, object: &'a Object) -> Self {
        let object = Seen { role: offer.role(), ..Seen::of(object) };
        Self::Offer { offer: number, object, from: offer.from() }
    }

    pub(super) fn of(event: &'a Event) -> Option<Self> {
        Some(match event {
            Event::Message(message) => Self::Message {
                from: message.from(),
                channel: message.channel(),
                payload: Payload::of(message.payload()),
                role: message.role(),
            },
            Event::Direct(direct) => Self::Direct {
                from: direct.from(),
                payload: Payload::of(direct.payload()),
                role: direct.role(),
            },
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
                role: interaction.role(),
            },
            Event::Input(input) => Self::Input {
                from: input.from(),
                object: input.object(),
                number: input.number(),
                payload: Payload::of(input.payload()),
            },
            Event::Adopted { object, from, role, .. } => {
                Self::Adopted { object: Seen { role: *role, ..Seen::of(object) }, from }
            }
            Event::Joined { name, role, groups, .. } => Self::Joined { name, role: *role, groups },
            Event::Left { name, cause, .. } => Self::Left { name, cause: cause_name(*cause) },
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
        let line = serde_json::to_string(self).expect("every key is a string");
        out.extend(escape::json(&line).as_bytes());
        out.push(b'\n');
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Map, Value};

    use super::*;
    use crate::tests::snapshot::{assert_snapshot, compat};

    /// Whether `line` has every field of `earlier`, with the same value.
    fn extends(line: &str, earlier: &str) -> bool {
        let fields = |line| serde_json::from_str::<Map<String, Value>>(line).unwrap();
        let present = fields(line);
        fields(earlier).iter().all(|(key, value)| present.get(key) == Some(value))
    }

    #[test]
    fn every_released_line_keeps_its_fields() {
        let (object, from, text) = ("ann/ship", "ann", || Payload::of(b"hi"));
        let role = Role::Player;
        let seen = |at, velocity| Seen {
            object,
            at,
            version: 3,
            state: text(),
            velocity,
            rotation: None,
            role,
            has_audience: false,
            controller: None,
            last_input: None,
        };
        let steered = || Seen {
            role: Role::Server,
            has_audience: true,
            controller: Some("bob"),
            last_input: Some(9),
            ..seen(Point::new(1.0, 2.0), None)
        };
        let left = |cause| Printed::Left { name: "ann", cause: cause_name(cause) };
        let groups = ["red".to_owned()];
        let turned =
            || Seen { rotation: Some([0.0, 0.6, 0.0, -0.8]), ..seen(Point::new(1.23, 2.0), None) };
        let lines = [
            Printed::Ready { name: "bob", matcher: Some(7) },
            Printed::Ok { line: 1, number: None, reply: None },
            Printed::Ok { line: 1, number: Some(9), reply: None },
            Printed::Ok { line: 1, number: None, reply: Some(text()) },
            Printed::Error { line: 2, message: "why" },
            Printed::Message { from, channel: "chat", payload: text(), role },
            Printed::Direct { from, payload: Payload::of(b"\xff\0"), role },
            Printed::Enter(seen(Point::new(1.0, -2.5), None)),
            Printed::Update(seen(Point::new_3d(1.0, 2.0, 3.0), Some([0.5, 0.0, 0.0]))),
            Printed::Enter(turned()),
            Printed::Update(Seen { velocity: Some([0.1, 0.0, 0.0]), ..turned() }),
            Printed::Leave { object },
            Printed::Watched { id: "w1" },
            Printed::Emitted { object, number: 4, payload: text() },
            Printed::Skipped { object, first: 5, count: 6 },
            Printed::Interaction { from, object, command: "attack", payload: text(), role },
            Printed::Enter(steered()),
            Printed::Update(steered()),
            Printed::Input { from, object, number: 9, payload: text() },
            Printed::Offer { offer: 1, object: steered(), from },
            Printed::Adopted { object: steered(), from },
            Printed::Joined { name: "ann", role, groups: &groups },
            left(LeaveCause::Left),
            left(LeaveCause::Lost),
            left(LeaveCause::Replaced),
            left(LeaveCause::Kicked),
            Printed::Revoked { object, message: "why".into() },
            Printed::Rejected { message: "why".into() },
            Printed::Handoff { matcher: 8 },
            Printed::Gap,
            Printed::Closed { message: "why".into() },
        ];
        let lines = lines.map(|it| serde_json::to_string(&it).unwrap());
        let recorded = std::fs::read_to_string(compat("client-lines.txt")).unwrap();
        let kept = recorded.lines().filter(|old| lines.iter().any(|line| extends(line, old)));
        assert_snapshot("client-lines.txt", kept.map(str::to_owned).chain(lines.iter().cloned()));
    }
}
