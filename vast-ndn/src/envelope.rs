//! What travels beside an object's state: its motion, its manager and its birth, which tells it
//! from an earlier object of the same name.

use bytes::Bytes;
use vast_client::Point;
use vast_core::name::Name as Label;
use vast_core::wire::object::{Motion, Object};

use crate::packet::{Meta, tlv};

const POSITION: u64 = 128;
const VELOCITY: u64 = 130;
const STAMP: u64 = 132;
const BIRTH: u64 = 134;
const MANAGER: u64 = 136;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Envelope {
    pub(crate) motion: Motion,
    pub(crate) birth: Option<u64>,
    /// `None` if the owner manages it.
    pub(crate) manager: Option<Label>,
}

impl Envelope {
    pub(crate) fn encode(object: &Object) -> Bytes {
        let Motion { position, velocity, stamp, .. } = object.motion;
        let coordinates = [position.x(), position.y()].into_iter().chain(position.z());
        let mut out =
            tlv::wrap(POSITION, &coordinates.flat_map(f64::to_be_bytes).collect::<Vec<_>>());
        if velocity != [0.0; 3] {
            tlv::put(&mut out, VELOCITY, velocity.map(f32::to_be_bytes).as_flattened());
            tlv::put_integer(&mut out, STAMP, stamp.into());
        }
        tlv::put_integer(&mut out, BIRTH, object.birth);
        if object.manager.as_str() != object.name.owner() {
            tlv::put(&mut out, MANAGER, object.manager.as_bytes());
        }
        out.into()
    }

    /// A velocity that comes without a stamp gets `stamp_now`.
    pub(crate) fn decode(value: &[u8], stamp_now: u32) -> Option<Self> {
        let order = [POSITION, VELOCITY, STAMP, BIRTH, MANAGER];
        let [position, velocity, stamp, birth, manager] = tlv::fields(value, order).ok()?;
        let number = f64::from_be_bytes;
        let position = match position?.value.as_chunks() {
            (&[x, y], []) => Point::new(number(x), number(y)),
            (&[x, y, z], []) => Point::new_3d(number(x), number(y), number(z)),
            _ => return None,
        };
        let velocity = match velocity.map(|velocity| velocity.value.as_chunks()) {
            None => [0.0; 3],
            Some((&[x, y, z], [])) => [x, y, z].map(f32::from_be_bytes),
            Some(_) => return None,
        };
        let stamp = stamp.map_or(Ok(stamp_now.into()), tlv::Element::integer).ok()? as u32;
        let label = |text| Label::segment("manager", str::from_utf8(text).ok()?).ok();
        Some(Self {
            motion: Some(Motion { position, velocity, stamp, ..Motion::default() })
                .filter(|it| it.check().is_ok())?,
            birth: birth.map(tlv::Element::integer).transpose().ok()?,
            manager: manager.and_then(|manager| label(manager.value)),
        })
    }

    /// For a producer whose library cannot add to MetaInfo: the envelope that `content` begins
    /// with, and the bytes after it.
    pub(crate) fn split(content: &Bytes, stamp_now: u32) -> Option<(Self, Bytes)> {
        let first = tlv::elements(content).next()?.ok().filter(|it| it.kind == Meta::ENVELOPE)?;
        Some((Self::decode(first.value, stamp_now)?, content.slice(first.end..)))
    }
}
