//! Follows one connection through its phases, by what the server writes.

use serde_json::json;

use super::fields::{Malformed, prefixed, put_varint};
use super::frame::Packet;
use super::kicks::{Kicks, json_text};
use super::tables::Table;

const REASON_CHARS_MAX: usize = 500;

// These ids are the same in every version.
const LOGIN_KICK: i32 = 0x00;
const LOGIN_ENCRYPTION: i32 = 0x01;
const LOGIN_SUCCESS: i32 = 0x02;
const LOGIN_COMPRESSION: i32 = 0x03;
const STATUS_RESPONSE: i32 = 0x00;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Status,
    StatusAnswered,
    Login,
    Configuration,
    Play,
}

/// What a frame from the server is to the proxies.
#[derive(Debug)]
pub(crate) enum Seen<'a> {
    Play(Packet<'a>),
    /// The server is in online mode. Nothing after this could be read.
    Encryption,
    Other,
}

#[derive(Debug)]
pub(crate) struct Conversation {
    protocol: i32,
    phase: Phase,
    is_compressed: bool,
}

impl Conversation {
    pub(crate) fn new(handshake: &[u8]) -> Result<Self, Malformed> {
        let read = || {
            let packet = Packet::open(handshake, false)?;
            let mut fields = packet.head();
            let (protocol, _host, _port) = (fields.varint()?, fields.string()?, fields.bytes(2)?);
            Ok::<_, Malformed>((packet.id, protocol, fields.varint()?))
        };
        let (protocol, phase) = match read() {
            Ok((0, protocol, 1)) => (protocol, Phase::Status),
            // 3 is a login after a transfer from another server.
            Ok((0, protocol, 2 | 3)) => (protocol, Phase::Login),
            _ => return Err(Malformed::Handshake),
        };
        Ok(Self { protocol, phase, is_compressed: false })
    }

    pub(crate) fn protocol(&self) -> i32 {
        self.protocol
    }

    /// The layout of this version's packets, if it gets spatial publishing.
    pub(crate) fn table(&self) -> Option<&'static Table> {
        Table::of(self.protocol)
    }

    pub(crate) fn is_ping(&self) -> bool {
        matches!(self.phase, Phase::Status | Phase::StatusAnswered)
    }

    pub(crate) fn is_playing(&self) -> bool {
        self.phase == Phase::Play
    }

    /// Opens a frame of either direction.
    pub(crate) fn open<'a>(&self, frame: &'a [u8]) -> Result<Packet<'a>, Malformed> {
        Packet::open(frame, self.is_compressed)
    }

    /// Takes note of the server's next frame.
    pub(crate) fn observe<'a>(&mut self, frame: &'a [u8]) -> Result<Seen<'a>, Malformed> {
        let packet = self.open(frame)?;
        let configuration = Kicks::of(self.protocol).and_then(|kicks| kicks.configuration);
        match (self.phase, packet.id, configuration) {
            (Phase::Status, ..) => self.phase = Phase::StatusAnswered,
            (Phase::Login, LOGIN_ENCRYPTION, _) => return Ok(Seen::Encryption),
            (Phase::Login, LOGIN_COMPRESSION, _) => {
                self.is_compressed = packet.head().varint()? >= 0;
            }
            (Phase::Login, LOGIN_SUCCESS, None) => self.phase = Phase::Play,
            (Phase::Login, LOGIN_SUCCESS, Some(_)) => self.phase = Phase::Configuration,
            (Phase::Configuration, id, Some(ids)) if id == ids.finish => self.phase = Phase::Play,
            (Phase::Play, id, Some(ids)) if id == ids.start => self.phase = Phase::Configuration,
            (Phase::Play, ..) => return Ok(Seen::Play(packet)),
            _ => {}
        }
        Ok(Seen::Other)
    }

    /// A frame that shows `reason` to the player, if this version and phase have a known one.
    pub(crate) fn kick_frame(&self, reason: &str) -> Option<Vec<u8>> {
        // NBT has its own flavour of UTF-8, which agrees on these characters.
        let plain = |c: char| if c.is_ascii_graphic() || c == ' ' { c } else { '?' };
        let reason: String = reason.chars().take(REASON_CHARS_MAX).map(plain).collect();
        let kicks = Kicks::of(self.protocol);
        let (id, text) = match self.phase {
            Phase::Status => (STATUS_RESPONSE, self.status(&reason)),
            Phase::StatusAnswered => return None,
            Phase::Login => (LOGIN_KICK, json_text(&reason)),
            Phase::Configuration => (kicks?.configuration?.kick, kicks?.text(&reason)),
            Phase::Play => (kicks?.play, kicks?.text(&reason)),
        };
        // A stated size of 0 means that the rest is not compressed.
        let mut body = if self.is_compressed { vec![0] } else { Vec::new() };
        put_varint(&mut body, id);
        body.extend(text);
        Some(prefixed(&body))
    }

    fn status(&self, description: &str) -> Vec<u8> {
        let status = json!({
            "version": { "name": "VAST", "protocol": self.protocol },
            "players": { "max": 0, "online": 0 },
            "description": { "text": description },
        });
        prefixed(status.to_string().as_bytes())
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::{deflated, frame, varint};
    use super::*;

    fn logging_in(protocol: i32) -> Conversation {
        Conversation::new(&frame(0, &[&varint(protocol), b"\x01h\x63\xdd\x02"])).unwrap()
    }

    #[test]
    fn the_kick_fits_the_phase_and_the_compression() {
        let mut talk = logging_in(340);
        assert_eq!(talk.kick_frame("no").unwrap(), b"\x0f\x00\x0d{\"text\":\"no\"}");
        talk.observe(&frame(3, &[&varint(256)])).unwrap();
        assert_eq!(talk.kick_frame("no").unwrap(), b"\x10\x00\x00\x0d{\"text\":\"no\"}");
        talk.observe(&deflated(2, b"")).unwrap();
        assert_eq!(talk.kick_frame("no").unwrap(), b"\x10\x00\x1a\x0d{\"text\":\"no\"}");
    }

    #[test]
    fn newer_versions_go_in_and_out_of_configuration() {
        let mut talk = logging_in(769);
        for (id, kick) in [(0x02, 0x02), (0x03, 0x1d), (0x01, 0x1d), (0x70, 0x02)] {
            talk.observe(&frame(id, &[])).unwrap();
            assert_eq!(talk.kick_frame("nö").unwrap(), [6, kick, 8, 0, 2, b'n', b'?']);
        }
    }

    #[test]
    fn an_unknown_version_gets_no_guessed_kick() {
        let mut talk = logging_in(9999);
        assert!(talk.kick_frame("no").is_some());
        talk.observe(&frame(2, &[])).unwrap();
        assert_eq!(talk.kick_frame("no"), None);
    }

    #[test]
    fn other_first_packets_are_no_handshake() {
        for first in [frame(1, &[b"\x05\x01h\0\0\x02"]), frame(0, &[b"\x05\x01h\0\0\x09"])] {
            assert_eq!(Conversation::new(&first).unwrap_err(), Malformed::Handshake);
        }
        assert_eq!(Conversation::new(b"").unwrap_err(), Malformed::Handshake);
    }
}
