//! From a session's events to a conversation's.

use vast_client::Event as Heard;

use super::calls::{Calls, describe_error};
use crate::conversation::format::{Event, Object};

pub(super) fn describe(event: Heard, calls: &mut Calls) -> Event {
    match event {
        Heard::Message(message) => Event::Message {
            from: message.from().to_owned(),
            channel: message.channel().to_owned(),
            reliable: message.is_reliable(),
            payload: text(message.payload()),
            role: message.role(),
        },
        Heard::Direct(direct) => Event::Direct {
            from: direct.from().to_owned(),
            payload: text(direct.payload()),
            role: direct.role(),
        },
        Heard::Enter(object) => Event::Enter(describe_object(&object)),
        Heard::Update(object) => Event::Update(describe_object(&object)),
        Heard::Leave { object, removed, .. } => {
            Event::Leave { object: object.name().to_string(), version: object.version(), removed }
        }
        Heard::Watched(id) => Event::Watched { of: id.to_raw() },
        Heard::Emitted(event) => Event::Emitted {
            object: event.object().to_string(),
            number: event.number(),
            payload: text(event.payload()),
        },
        Heard::Skipped { object, numbers, .. } => {
            Event::Skipped { object: object.to_string(), from: numbers.start, to: numbers.end }
        }
        Heard::Interaction(interaction) => {
            calls.interactions.push(interaction.clone());
            Event::Interaction {
                from: interaction.from().to_owned(),
                object: interaction.object().to_string(),
                command: interaction.command().to_owned(),
                payload: text(interaction.payload()),
                role: interaction.role(),
            }
        }
        Heard::Input(input) => Event::Input {
            from: input.from().to_owned(),
            object: input.object().to_string(),
            number: input.number(),
            payload: text(input.payload()),
        },
        Heard::Offer(offer) => {
            calls.offers.push(offer.clone());
            let object = describe_object(&offer.object());
            Event::Offer { from: offer.from().to_owned(), object, role: offer.role() }
        }
        Heard::Joined { name, role, groups, .. } => Event::Joined { name, groups, role },
        Heard::Left { name, cause, .. } => {
            Event::Left { name, cause: format!("{cause:?}").to_lowercase() }
        }
        Heard::Adopted { object, from, role, .. } => Event::Adopted {
            role,
            object: object.name().to_string(),
            from,
            version: object.version(),
            state: text(object.state()),
        },
        Heard::Revoked { object, error, .. } => {
            Event::Revoked { object: object.to_string(), error: describe_error(&error) }
        }
        Heard::Rejected { number, error, .. } => Event::Rejected {
            call: number.and_then(|number| calls.sends.get(&number).copied()),
            error: describe_error(&error),
        },
        Heard::Handoff { matcher, .. } => Event::Handoff { matcher },
        Heard::Gap => Event::Gap,
        Heard::Closed(error) => Event::Closed { error: describe_error(&error) },
        event => panic!("the format of conversations has no place for {event:?}"),
    }
}

/// Takes out of one step's events what no promise fixes: gaps after the first, and the order of
/// objects that leave together.
pub(super) fn normalise(mut events: Vec<Event>) -> Vec<Event> {
    let mut has_gap = false;
    events.retain(|event| *event != Event::Gap || !std::mem::replace(&mut has_gap, true));
    let leaver = |event: &Event| match event {
        Event::Leave { object, .. } => Some(object.clone()),
        _ => None,
    };
    for run in events.chunk_by_mut(|a, b| leaver(a).is_some() && leaver(b).is_some()) {
        run.sort_by_key(leaver);
    }
    events
}

fn describe_object(object: &vast_client::Object) -> Object {
    let at = object.position();
    Object {
        name: object.name().to_string(),
        birth: object.birth(),
        manager: object.manager().to_owned(),
        version: object.version(),
        at: [at.x(), at.y()].into_iter().chain(at.z()).collect(),
        velocity: object.velocity().map(f64::from),
        rotation: object.rotation().map(|parts| parts.map(f64::from)),
        state: text(object.state()),
        role: object.role(),
        has_audience: object.has_audience(),
        controller: object.controller().map(str::to_owned),
        last_input: object.last_input(),
    }
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}
