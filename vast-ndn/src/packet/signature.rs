//! What a signature says, and which bytes it covers.

use bytes::Bytes;

use super::{Component, Malformed, Name, tlv};

const KIND: u64 = 27;
const KEY_LOCATOR: u64 = 28;
const KEY_DIGEST: u64 = 29;
const VALIDITY: u64 = 253;
const NONCE: u64 = 38;
const TIME: u64 = 40;
const SEQUENCE: u64 = 42;
/// VAST's own fields. Their types are even, so other implementations skip them.
const SENDER: u64 = 202;
const RELAYED: u64 = 204;
/// The keyword components that stand for them in an Interest's KeyLocator.
const FROM_KEYWORD: &[u8] = b"\x20\x04from";
const RELAYED_KEYWORD: &[u8] = b"\x20\x07relayed";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct SignatureKind(u64);

impl SignatureKind {
    pub(crate) const DIGEST: Self = Self(0);
    pub(crate) const ECDSA: Self = Self(3);
    pub(crate) const ED25519: Self = Self(5);
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct SignatureInfo {
    pub(crate) kind: SignatureKind,
    pub(crate) key: Option<Name>,
    pub(crate) nonce: Option<Bytes>,
    pub(crate) time_millis: Option<u64>,
    pub(crate) sequence: Option<u64>,
    /// The client that the signer speaks for.
    pub(crate) sender: Option<Bytes>,
    /// A gateway made the packet out of something in its cluster.
    pub(crate) is_relayed: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Signature {
    pub(crate) info: SignatureInfo,
    /// As received, never encoded anew.
    pub(crate) covered: Bytes,
    pub(crate) value: Bytes,
}

/// Makes a signature's value.
pub(crate) trait Sign {
    fn sign(&self, covered: &[u8]) -> Vec<u8>;
}

pub(crate) fn sha256(bytes: &[u8]) -> ring::digest::Digest {
    ring::digest::digest(&ring::digest::SHA256, bytes)
}

impl SignatureInfo {
    /// `value` lies within `wire`.
    pub(super) fn decode(wire: &Bytes, value: &[u8]) -> Result<Self, Malformed> {
        let order = [KIND, KEY_LOCATOR, VALIDITY, NONCE, TIME, SEQUENCE, SENDER, RELAYED];
        let [kind, locator, _, nonce, time, sequence, sender, relayed] = tlv::fields(value, order)?;
        let [key, _] = tlv::fields(locator.map_or(&[], |it| it.value), [Name::TYPE, KEY_DIGEST])?;
        Ok(Self {
            kind: SignatureKind(kind.ok_or(Malformed("a signature has no type"))?.integer()?),
            key: key.map(|key| Name::decode(wire.slice_ref(key.value))).transpose()?,
            nonce: nonce.map(|nonce| wire.slice_ref(nonce.value)),
            time_millis: time.map(tlv::Element::integer).transpose()?,
            sequence: sequence.map(tlv::Element::integer).transpose()?,
            sender: sender.map(|sender| wire.slice_ref(sender.value)),
            is_relayed: relayed.is_some(),
        })
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        tlv::put_integer(&mut out, KIND, self.kind.0);
        if let Some(key) = &self.key {
            tlv::put(&mut out, KEY_LOCATOR, &tlv::wrap(Name::TYPE, key.as_bytes()));
        }
        self.nonce.iter().for_each(|nonce| tlv::put(&mut out, NONCE, nonce));
        self.time_millis.iter().for_each(|&time| tlv::put_integer(&mut out, TIME, time));
        self.sequence.iter().for_each(|&number| tlv::put_integer(&mut out, SEQUENCE, number));
        self.sender.iter().for_each(|sender| tlv::put(&mut out, SENDER, sender));
        if self.is_relayed {
            tlv::put(&mut out, RELAYED, &[]);
        }
        out
    }

    /// Moves `sender` and `is_relayed` to the end of the key's name, as an Interest needs. NDNts's
    /// forwarder encodes an Interest's SignatureInfo anew and drops unknown fields, which would
    /// spoil the digest.
    pub(super) fn folded(&self) -> Self {
        let Some(sender) = &self.sender else { return Self { is_relayed: false, ..self.clone() } };
        let key = self.key.clone().unwrap_or_default().extended(|out| {
            out.extend_from_slice(FROM_KEYWORD);
            tlv::put(out, Component::GENERIC, sender);
            if self.is_relayed {
                out.extend_from_slice(RELAYED_KEYWORD);
            }
        });
        Self { key: Some(key), sender: None, is_relayed: false, ..self.clone() }
    }

    /// The reverse of `folded`.
    pub(super) fn unfolded(mut self) -> Result<Self, Malformed> {
        let key = Bytes::copy_from_slice(self.key.as_ref().map_or(&[], Name::as_bytes));
        let mut parts = tlv::elements(&key).flatten();
        let from = parts.find(|part| key[part.start..part.end] == *FROM_KEYWORD);
        if let Some((from, sender)) = from.zip(parts.next()) {
            self.key =
                (from.start > 0).then(|| Name::decode(key.slice(..from.start))).transpose()?;
            self.sender = Some(key.slice_ref(sender.value));
            self.is_relayed = key[sender.end..] == *RELAYED_KEYWORD;
        }
        Ok(self)
    }

    /// Whether two separate requests of one signer are sure to differ in their names.
    pub(crate) fn is_unique(&self) -> bool {
        self.nonce.is_some() || self.time_millis.is_some() || self.sequence.is_some()
    }
}
