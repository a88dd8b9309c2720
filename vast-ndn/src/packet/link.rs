//! NDNLPv2: the header that may wrap a packet on one link.

use bytes::Bytes;

use super::{Data, Interest, Malformed, PACKET_BYTES_MAX, tlv};

const LP_PACKET: u64 = 100;
const FRAGMENT: u64 = 80;
const SEQUENCE: u64 = 81;
const FRAGMENT_INDEX: u64 = 82;
const FRAGMENT_COUNT: u64 = 83;
const PIT_TOKEN: u64 = 98;
const NACK: u64 = 800;
const NACK_REASON: u64 = 801;
/// IncomingFaceId, which NFD adds on request, though its number does not say that it may be skipped.
const INCOMING_FACE: u64 = 817;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct NackReason(pub(super) u64);

impl NackReason {
    pub(crate) const CONGESTION: Self = Self(50);
    pub(crate) const DUPLICATE: Self = Self(100);
    pub(crate) const NO_ROUTE: Self = Self(150);
}

#[derive(Clone, Debug)]
pub(crate) enum Packet {
    Interest(Interest),
    Data(Data),
    Nack(Interest, NackReason),
    Idle,
}

/// The size of the packet that a stream's bytes begin with, once all of it is there. After an error
/// the stream cannot be read on.
pub(crate) fn frame_bytes(stream: &[u8]) -> Result<Option<usize>, Malformed> {
    let Some((_, length, header)) = tlv::header(stream)? else { return Ok(None) };
    if length > (PACKET_BYTES_MAX - header) as u64 {
        return Err(Malformed("a packet is larger than 8,800 bytes"));
    }
    Ok(Some(header + length as usize).filter(|&size| size <= stream.len()))
}

impl Packet {
    pub(crate) fn decode(wire: &Bytes) -> Result<Self, Malformed> {
        let outer = tlv::only(wire)?;
        if outer.kind != LP_PACKET {
            return Self::decode_bare(wire);
        }
        let (mut token, mut nack, mut fragment) = (None, None, None);
        for field in tlv::elements(outer.value) {
            let field = field?;
            match field.kind {
                _ if fragment.is_some() => return Err(Malformed("the fragment is not last")),
                FRAGMENT => fragment = Some(wire.slice_ref(field.value)),
                PIT_TOKEN if (1..=32).contains(&field.value.len()) => {
                    token = Some(wire.slice_ref(field.value));
                }
                NACK => {
                    let [reason] = tlv::fields(field.value, [NACK_REASON])?;
                    nack = Some(NackReason(reason.map_or(Ok(0), tlv::Element::integer)?));
                }
                FRAGMENT_INDEX if field.integer()? == 0 => {}
                FRAGMENT_COUNT if field.integer()? == 1 => {}
                SEQUENCE | INCOMING_FACE => {}
                kind @ 800..=959 if kind % 4 == 0 => {}
                _ => return Err(Malformed("a link header is unknown, or splits the packet")),
            }
        }
        let Some(fragment) = fragment else { return Ok(Self::Idle) };
        match (Self::decode_bare(&fragment)?, nack) {
            (Self::Interest(interest), None) => Ok(Self::Interest(Interest { token, ..interest })),
            (Self::Interest(interest), Some(reason)) => Ok(Self::Nack(interest, reason)),
            (packet, None) => Ok(packet),
            (_, Some(_)) => Err(Malformed("a Nack carries no Interest")),
        }
    }

    fn decode_bare(wire: &Bytes) -> Result<Self, Malformed> {
        let outer = tlv::only(wire)?;
        match outer.kind {
            Interest::TYPE => Interest::decode(wire, outer.value).map(Self::Interest),
            Data::TYPE => Data::decode(wire, outer.value).map(Self::Data),
            _ => Err(Malformed("a packet is neither Interest nor Data")),
        }
    }
}

fn wrapped(packet: &[u8], token: Option<&Bytes>, nack: Option<NackReason>) -> Bytes {
    let mut body = Vec::with_capacity(packet.len() + 48);
    token.iter().for_each(|token| tlv::put(&mut body, PIT_TOKEN, token));
    if let Some(NackReason(reason)) = nack {
        let mut value = Vec::new();
        tlv::put_integer(&mut value, NACK_REASON, reason);
        tlv::put(&mut body, NACK, &value);
    }
    tlv::put(&mut body, FRAGMENT, packet);
    tlv::wrap(LP_PACKET, &body).into()
}

pub(crate) fn with_token(packet: Bytes, token: Option<&Bytes>) -> Bytes {
    if token.is_some() { wrapped(&packet, token, None) } else { packet }
}

pub(crate) fn nack(interest: &Interest, reason: NackReason) -> Bytes {
    wrapped(&interest.wire, interest.token.as_ref(), Some(reason))
}
