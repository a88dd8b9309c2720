//! Reads all that arrives at a player, on every connection and whatever its SDK makes of it.

use std::collections::BTreeMap;

use vast_core::io::{ConnId, Input};
use vast_core::settings::FRAME_BYTES_MAX;
use vast_core::wire::client::Down;
use vast_core::wire::compact::Decoder;
use vast_core::wire::frame::{Deframer, Reader};
use vast_core::wire::lanes::Gate;
use vast_core::wire::pieces::Assembler;
use vast_core::wire::{control, hot};

use super::marker;
use super::record::{ObjectKey, Received};

const SOUND: &str = "a server sent nonsense";

#[derive(Default)]
struct Connection {
    deframer: Deframer,
    gate: Gate,
    assembler: Assembler,
    decoder: Decoder,
    objects: BTreeMap<u64, ObjectKey>,
}

#[derive(Default)]
pub(super) struct Wiretap {
    connections: BTreeMap<ConnId, Connection>,
    pub(super) received: Vec<Received>,
}

impl Wiretap {
    /// Gives the control messages in it.
    pub(super) fn read(&mut self, input: &Input) -> Vec<Down> {
        let (Input::Stream { conn, bytes }
        | Input::Side { conn, bytes }
        | Input::Datagram { conn, bytes }) = input
        else {
            return Vec::new();
        };
        let (connection, received) =
            (self.connections.entry(*conn).or_default(), &mut self.received);
        match input {
            Input::Stream { .. } => return connection.read_stream(bytes, received),
            Input::Side { .. } => _ = connection.assembler.push(bytes).expect(SOUND),
            _ => {
                let mut frames = Reader::new(connection.gate.admit(bytes).unwrap_or_default());
                while let Some(body) = frames.frame().expect(SOUND) {
                    if hot::is_hot(body) {
                        connection.read_hot(body, false, received);
                    }
                }
            }
        }
        received.extend(marker::find(bytes).into_iter().map(Received::Secret));
        Vec::new()
    }
}

impl Connection {
    fn read_stream(&mut self, bytes: &[u8], received: &mut Vec<Received>) -> Vec<Down> {
        let mut messages = Vec::new();
        self.deframer.push(bytes);
        while let Some(mut body) = self.deframer.next(FRAME_BYTES_MAX).expect(SOUND) {
            if let (false, Ok(Down::Assemble { key })) =
                (hot::is_hot(&body), control::decode(&body))
            {
                body = self.assembler.take(key).expect(SOUND);
            }
            received.extend(marker::find(&body).into_iter().map(Received::Secret));
            if hot::is_hot(&body) {
                self.read_hot(&body, true, received);
            } else {
                let message = control::decode(&body).expect(SOUND);
                tracing::trace!(?message, "read");
                self.read_control(&message, received);
                messages.push(message);
            }
        }
        messages
    }

    fn read_control(&mut self, message: &Down, received: &mut Vec<Received>) {
        match message {
            Down::Epoch => _ = self.gate.next_epoch(),
            Down::Leave { alias, .. } => self.decoder.leave(*alias),
            Down::Enter { alias, object, extras } => {
                let object = object.clone().with(extras.clone());
                let key = (object.name.to_string(), object.birth);
                self.decoder.enter(*alias, &object);
                self.objects.insert(*alias, key.clone());
                received.push(Received::Version {
                    object: key,
                    version: object.version,
                    is_keyframe: false,
                });
                if let Some(audience) =
                    object.access.audience.filter(|it| **it != Default::default())
                {
                    received.push(Received::Privileged(format!("{audience:?}")));
                }
            }
            Down::Joined { .. } | Down::Left { .. } => {
                received.push(Received::Privileged(format!("{message:?}")))
            }
            _ => {}
        }
    }

    fn read_hot(&mut self, body: &[u8], is_on_stream: bool, received: &mut Vec<Received>) {
        let Self { decoder, objects, .. } = self;
        let frame = hot::Down::decode(body).expect(SOUND);
        let is_keyframe = matches!(frame, Some(hot::Down::Keyframes(_)));
        let mut note = |update: &hot::Update<'_>| {
            let version = |object: &ObjectKey| Received::Version {
                object: object.clone(),
                version: update.version,
                is_keyframe,
            };
            received.extend(objects.get(&update.key).map(version));
        };
        match frame {
            Some(hot::Down::Update(update)) => {
                if is_on_stream {
                    decoder.note_update(&update);
                }
                note(&update);
            }
            Some(hot::Down::Patch(update)) => note(&decoder.apply_patch(&update).expect(SOUND)),
            Some(hot::Down::Keyframes(block)) => decoder.keyframes(block, note).expect(SOUND),
            Some(hot::Down::Samples(block)) => decoder.samples(block, note).expect(SOUND),
            Some(hot::Down::Message { .. }) | None => {}
        }
    }
}
