//! The reading ends of the connections between matchers.

use std::time::Duration;

use bytes::Bytes;
use vast_core::collections::Map;
use vast_core::io::{ConnId, Net};
use vast_core::name::MatcherId;
use vast_core::settings::FRAME_BYTES_MAX;
use vast_core::time::Time;
use vast_core::wire::frame::Deframer;
use vast_core::wire::hot;

use crate::wire::checks::decode_checked;
use crate::wire::message::{DeliveryMessage, LinkMessage, Message, ObjectMessage};

/// Two for each client of the largest matcher.
const STAGED_MAX: usize = 1 << 18;

pub(super) enum Frame {
    /// About the link itself. It alone may come before the peer is known.
    Link(Option<MatcherId>, LinkMessage),
    Message(MatcherId, Message),
    Hot(MatcherId, Bytes),
}

struct Reader {
    /// An accepted connection has none until its `Hello`.
    peer: Option<MatcherId>,
    deframer: Deframer,
    opened: Time,
    /// The long payloads that are being sent ahead, and the one that belongs to the next frame.
    staged: Map<u64, Vec<u8>>,
    next_payload: Option<Vec<u8>>,
}

impl Reader {
    fn take_pieces(&mut self, message: &LinkMessage) -> Result<(), String> {
        match message {
            LinkMessage::Piece { id, bytes } => {
                let payload = self.staged.entry(*id).or_default();
                payload.extend_from_slice(bytes);
                if payload.len() > FRAME_BYTES_MAX || self.staged.len() > STAGED_MAX {
                    return Err("the pieces of its payloads are too long".to_owned());
                }
            }
            LinkMessage::Assemble { id, is_used } => {
                let payload =
                    self.staged.remove(id).ok_or("it named a payload that it had not sent")?;
                self.next_payload = is_used.then_some(payload);
            }
            _ => {}
        }
        Ok(())
    }
}

/// The field of a message that may have been sent ahead.
fn payload_of(message: &mut Message) -> Option<&mut Bytes> {
    match message {
        Message::Delivery(DeliveryMessage::Unicast { unicast, .. }) => Some(&mut unicast.body),
        Message::Object(
            ObjectMessage::Whole { object, .. } | ObjectMessage::Restricted { object, .. },
        ) => Some(&mut object.state),
        Message::Object(ObjectMessage::Event { payload, .. }) => Some(payload),
        _ => None,
    }
}

#[derive(Default)]
pub(super) struct Readers(Map<ConnId, Reader>);

impl Readers {
    pub(super) fn contains(&self, conn: ConnId) -> bool {
        self.0.contains_key(&conn)
    }

    pub(super) fn open(&mut self, conn: ConnId, peer: Option<MatcherId>, now: Time) {
        let (deframer, staged, next_payload) = Default::default();
        self.0.insert(conn, Reader { peer, deframer, opened: now, staged, next_payload });
    }

    pub(super) fn peer(&self, conn: ConnId) -> Option<MatcherId> {
        self.0.get(&conn)?.peer
    }

    pub(super) fn set_peer(&mut self, conn: ConnId, peer: MatcherId) {
        self.0.entry(conn).and_modify(|reader| reader.peer = Some(peer));
    }

    /// Gives the matcher that the bytes are from, if it has said `Hello`.
    pub(super) fn push(&mut self, conn: ConnId, bytes: &[u8]) -> Option<MatcherId> {
        let reader = self.0.get_mut(&conn)?;
        reader.deframer.push(bytes);
        reader.peer
    }

    /// The next whole frame, or the reason why the connection must end.
    #[inline]
    pub(super) fn next(&mut self, conn: ConnId) -> Result<Option<Frame>, String> {
        let Some(reader) = self.0.get_mut(&conn) else { return Ok(None) };
        let body = reader.deframer.next(FRAME_BYTES_MAX).map_err(|error| error.to_string())?;
        let Some(body) = body else { return Ok(None) };
        let payload = reader.next_payload.take();
        if let Some(id) = reader.peer.filter(|_| hot::is_hot(&body)) {
            // The payload of a hot frame is its end.
            let whole = payload.map(|payload| [&body[..], &payload].concat().into());
            return Ok(Some(Frame::Hot(id, whole.unwrap_or(body))));
        }
        match (decode_checked(&body).map_err(|error| error.to_string())?, reader.peer) {
            (Message::Link(message), peer) => {
                reader.take_pieces(&message)?;
                Ok(Some(Frame::Link(peer, message)))
            }
            (mut message, Some(id)) => {
                if let Some((payload, field)) = payload.zip(payload_of(&mut message)) {
                    *field = payload.into();
                }
                Ok(Some(Frame::Message(id, message)))
            }
            (_, None) => Err("a message came before the greeting".to_owned()),
        }
    }

    /// Gives the matcher that the connection was with.
    pub(super) fn remove(&mut self, conn: ConnId) -> Option<MatcherId> {
        self.0.remove(&conn)?.peer
    }

    /// Ends the connections that have not said `Hello` within `patience`.
    pub(super) fn sweep(&mut self, now: Time, patience: Duration, net: &mut dyn Net) {
        self.0.retain(|&conn, reader| {
            let is_stale = reader.peer.is_none() && now - reader.opened > patience;
            if is_stale {
                net.abort(conn);
            }
            !is_stale
        });
    }

    pub(super) fn drain(&mut self) -> impl Iterator<Item = ConnId> {
        self.0.drain().map(|(conn, _)| conn)
    }
}
