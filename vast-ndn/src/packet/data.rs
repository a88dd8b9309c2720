//! Data packets.

use std::time::Duration;

use bytes::Bytes;

use super::{Component, Malformed, Name, Sign, Signature, SignatureInfo, tlv};

const META_INFO: u64 = 20;
const CONTENT: u64 = 21;
const SIGNATURE_INFO: u64 = 22;
const SIGNATURE_VALUE: u64 = 23;
const CONTENT_TYPE: u64 = 24;
const FRESHNESS: u64 = 25;
const FINAL_BLOCK: u64 = 26;
const CONTENT_TYPE_NACK: u64 = 3;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Meta {
    /// The producer says that what was asked for cannot be had.
    pub(crate) is_denial: bool,
    pub(crate) freshness: Duration,
    pub(crate) last_segment: Option<u64>,
    pub(crate) envelope: Option<Bytes>,
}

impl Meta {
    /// VAST's own type, from the range that MetaInfo leaves to applications.
    pub(crate) const ENVELOPE: u64 = 200;

    fn decode(wire: &Bytes, value: &[u8]) -> Result<Self, Malformed> {
        let mut meta = Self::default();
        // Applications may add any type here, critical or not.
        for element in tlv::elements(value) {
            let element = element?;
            match element.kind {
                CONTENT_TYPE => meta.is_denial = element.integer()? == CONTENT_TYPE_NACK,
                FRESHNESS => meta.freshness = Duration::from_millis(element.integer()?),
                FINAL_BLOCK => {
                    let tlv::Element { kind, value, .. } = tlv::only(element.value)?;
                    meta.last_segment = Component { kind, value }.segment();
                }
                Self::ENVELOPE => meta.envelope = Some(wire.slice_ref(element.value)),
                _ => {}
            }
        }
        Ok(meta)
    }

    fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        if self.is_denial {
            tlv::put_integer(&mut out, CONTENT_TYPE, CONTENT_TYPE_NACK);
        }
        if !self.freshness.is_zero() {
            tlv::put_integer(&mut out, FRESHNESS, self.freshness.as_millis() as u64);
        }
        if let Some(last) = self.last_segment {
            tlv::put(&mut out, FINAL_BLOCK, Name::default().with_segment(last).as_bytes());
        }
        self.envelope.iter().for_each(|envelope| tlv::put(&mut out, Self::ENVELOPE, envelope));
        out
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Data {
    pub(crate) name: Name,
    pub(crate) meta: Meta,
    pub(crate) content: Bytes,
    pub(crate) signature: Signature,
    pub(crate) wire: Bytes,
}

impl Data {
    pub(super) const TYPE: u64 = 6;

    /// `body` is the value of the element `wire`.
    pub(super) fn decode(wire: &Bytes, body: &[u8]) -> Result<Self, Malformed> {
        let order = [Name::TYPE, META_INFO, CONTENT, SIGNATURE_INFO, SIGNATURE_VALUE];
        let [name, meta, content, info, value] = tlv::fields(body, order)?;
        let name = name.filter(|name| name.start == 0);
        let name = name.ok_or(Malformed("a Data packet does not begin with a name"))?;
        let (info, value) = info.zip(value).ok_or(Malformed("a Data packet is not signed"))?;
        Ok(Self {
            name: Name::decode(wire.slice_ref(name.value))?,
            meta: Meta::decode(wire, meta.map_or(&[], |meta| meta.value))?,
            content: content.map(|content| wire.slice_ref(content.value)).unwrap_or_default(),
            signature: Signature {
                info: SignatureInfo::decode(wire, info.value)?,
                covered: wire.slice_ref(&body[..value.start]),
                value: wire.slice_ref(value.value),
            },
            wire: wire.clone(),
        })
    }

    pub(crate) fn encode(
        name: &Name,
        meta: &Meta,
        content: &[u8],
        info: &SignatureInfo,
        signer: &impl Sign,
    ) -> Bytes {
        let mut body = Vec::with_capacity(name.as_bytes().len() + content.len() + 192);
        tlv::put(&mut body, Name::TYPE, name.as_bytes());
        tlv::put(&mut body, META_INFO, &meta.encode());
        tlv::put(&mut body, CONTENT, content);
        tlv::put(&mut body, SIGNATURE_INFO, &info.encode());
        let value = signer.sign(&body);
        tlv::put(&mut body, SIGNATURE_VALUE, &value);
        tlv::wrap(Self::TYPE, &body).into()
    }
}
