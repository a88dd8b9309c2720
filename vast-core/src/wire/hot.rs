//! The frames that make up nearly all traffic, packed by hand and decoded without copying.

use serde::de::DeserializeOwned;

use super::access::Audience;
use super::control;
use super::frame::{Reader, malformed, put_frame, put_varint};
use super::object::{Motion, Object};
use super::precision::{Precision, Step};
use super::revision::Revision;
use crate::error::Error;
use crate::geometry::{Area, Point, Shape};

const MOVE: u8 = 128;
const PUBLISH_UNRELIABLE: u8 = 129;
const PUBLISH_RELIABLE: u8 = 130;
const MESSAGE_UNRELIABLE: u8 = 131;
const MESSAGE_RELIABLE: u8 = 132;
const UPDATE: u8 = 133;
const EXTENDED_UPDATE: u8 = 134;
const PATCH: u8 = 135;
pub(super) const KEYFRAMES: u8 = 136;
pub(super) const SAMPLES: u8 = 137;
const EXTENDED_PUBLISH: u8 = 140;
const INPUTS: u8 = 141;

const HAS_HEIGHT: u8 = 1;
const IS_NARROW: u8 = 2;
const HAS_VELOCITY: u8 = 4;
const HAS_CLIMB: u8 = 8;
const HAS_STATE: u8 = 16;
const IS_NOT_A_POINT: u8 = 32;

const HAS_ROTATION: u8 = 1;
const HAS_STEP: u8 = 2;
const HAS_ROTATION_STEP: u8 = 4;
const HAS_INPUT: u8 = 8;

const INPUTS_PER_FRAME_MAX: usize = 16;

const IS_RELIABLE: u8 = 1;
const IS_RELATIVE: u8 = 2;
const HAS_AUDIENCE: u8 = 4;

/// Whether a frame's body is a hot frame rather than a control message.
pub fn is_hot(body: &[u8]) -> bool {
    body.first().is_some_and(|&tag| tag >= MOVE)
}

/// Appends a flag byte and coordinates, as `f32` where that loses nothing.
fn put_point(out: &mut Vec<u8>, point: Point, mut flags: u8) {
    let all = [point.x(), point.y(), point.z().unwrap_or(0.0)];
    let parts = if point.z().is_some() { &all[..] } else { &all[..2] };
    if point.z().is_some() {
        flags |= HAS_HEIGHT;
    }
    if parts.iter().all(|&part| f64::from(part as f32) == part) {
        out.push(flags | IS_NARROW);
        parts.iter().for_each(|&part| out.extend((part as f32).to_le_bytes()));
    } else {
        out.push(flags);
        parts.iter().for_each(|part| out.extend(part.to_le_bytes()));
    }
}

#[inline]
fn read_point(reader: &mut Reader<'_>, flags: u8) -> Result<Point, Error> {
    let mut part = || match flags & IS_NARROW {
        0 => reader.array().map(f64::from_le_bytes),
        _ => reader.array().map(|bytes| f32::from_le_bytes(bytes).into()),
    };
    let (x, y) = (part()?, part()?);
    Ok(if flags & HAS_HEIGHT == 0 { Point::new(x, y) } else { Point::new_3d(x, y, part()?) })
}

pub fn put_area(out: &mut Vec<u8>, area: &Area) {
    if let Shape::Point(point) = area.shape() {
        put_point(out, point, 0);
    } else {
        out.push(IS_NOT_A_POINT);
        control::put_value(out, area);
    }
}

/// The area is not checked.
pub fn read_area(reader: &mut Reader<'_>) -> Result<Area, Error> {
    let flags = reader.byte()?;
    if flags & IS_NOT_A_POINT == 0 {
        return read_point(reader, flags).map(Area::point);
    }
    read_value(reader)
}

fn put_extras(out: &mut Vec<u8>, motion: &Motion) {
    let Precision { position, rotation } = motion.precision;
    out.push(
        motion.rotation.map_or(0, |_| HAS_ROTATION)
            | position.map_or(0, |_| HAS_STEP)
            | rotation.map_or(0, |_| HAS_ROTATION_STEP)
            | if motion.input == 0 { 0 } else { HAS_INPUT },
    );
    motion.rotation.iter().flatten().for_each(|part| out.extend(part.to_le_bytes()));
    for step in [position, rotation].into_iter().flatten() {
        put_varint(out, step.digits.into());
        out.push(step.exponent as u8);
    }
    if motion.input != 0 {
        put_varint(out, motion.input);
    }
}

fn read_extras(reader: &mut Reader<'_>, motion: &mut Motion) -> Result<(), Error> {
    let flags = reader.byte()?;
    if flags & HAS_ROTATION != 0 {
        for part in motion.rotation.insert([0.0; 4]) {
            *part = f32::from_le_bytes(reader.array()?);
        }
    }
    let Precision { position, rotation } = &mut motion.precision;
    for (flag, step) in [(HAS_STEP, position), (HAS_ROTATION_STEP, rotation)] {
        if flags & flag != 0 {
            let digits = reader.varint()?.try_into().map_err(malformed)?;
            *step = Some(Step { digits, exponent: reader.byte()? as i8 });
        }
    }
    if flags & HAS_INPUT != 0 {
        motion.input = reader.varint()?;
    }
    Ok(())
}

/// A new version of an object, in either direction and on either lane.
///
/// A receiver ignores a version that it has, and one without state whose `state_version` it lacks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Update<'a> {
    /// The client's handle going up, the alias going down.
    pub key: u64,
    pub version: u64,
    pub state_version: u64,
    pub motion: Motion,
    pub state: Option<&'a [u8]>,
}

impl<'a> Update<'a> {
    pub fn of(key: u64, object: &'a Object, with_state: bool) -> Self {
        let Object { version, state_version, motion, .. } = *object;
        Self { key, version, state_version, motion, state: with_state.then_some(&object.state) }
    }

    /// Whether the update brings `object` forward.
    #[inline]
    pub fn applies_to(&self, object: &Object) -> bool {
        self.version > object.version
            && (self.state.is_some() || self.state_version == object.state_version)
    }

    /// Appends the update as one frame. The first revision leaves out rotation, precision and input.
    pub fn put(&self, revision: Revision, out: &mut Vec<u8>) {
        let is_extended = revision >= Revision::SECOND && self.motion.has_extras();
        self.put_as(if is_extended { EXTENDED_UPDATE } else { UPDATE }, out);
    }

    fn put_as(&self, tag: u8, out: &mut Vec<u8>) {
        put_frame(out, |out| {
            out.push(tag);
            put_varint(out, self.key);
            put_varint(out, self.version);
            put_varint(out, self.version.saturating_sub(self.state_version));
            let velocity: &[f32] = match &self.motion.velocity {
                [0.0, 0.0, 0.0] => &[],
                [flat @ .., 0.0] => flat,
                all => all,
            };
            let flags = [0, 0, HAS_VELOCITY, HAS_VELOCITY | HAS_CLIMB][velocity.len()];
            put_point(out, self.motion.position, flags | self.state.map_or(0, |_| HAS_STATE));
            if !velocity.is_empty() {
                out.extend(self.motion.stamp.to_le_bytes());
                velocity.iter().for_each(|part| out.extend(part.to_le_bytes()));
            }
            if tag != UPDATE {
                put_extras(out, &self.motion);
            }
            out.extend_from_slice(self.state.unwrap_or_default());
        });
    }

    #[inline]
    fn read(tag: u8, mut reader: Reader<'a>) -> Result<Self, Error> {
        let (key, version) = (reader.varint()?, reader.varint()?);
        let state_version = version.saturating_sub(reader.varint()?);
        let flags = reader.byte()?;
        let mut motion = Motion { position: read_point(&mut reader, flags)?, ..Motion::default() };
        if flags & HAS_VELOCITY != 0 {
            motion.stamp = u32::from_le_bytes(reader.array()?);
            let count = if flags & HAS_CLIMB == 0 { 2 } else { 3 };
            for part in &mut motion.velocity[..count] {
                *part = f32::from_le_bytes(reader.array()?);
            }
        }
        if tag != UPDATE {
            read_extras(&mut reader, &mut motion)?;
        }
        let state = (flags & HAS_STATE != 0).then(|| reader.rest());
        Ok(Self { key, version, state_version, motion, state })
    }
}

/// A value in the control encoding, in the middle of a hot frame.
pub fn read_value<T: DeserializeOwned>(reader: &mut Reader<'_>) -> Result<T, Error> {
    let (value, rest) = control::decode_prefix(reader.rest())?;
    *reader = Reader::new(rest);
    Ok(value)
}

fn put_counted(out: &mut Vec<u8>, bytes: &[u8]) {
    put_varint(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

fn read_text<'a>(reader: &mut Reader<'a>) -> Result<&'a str, Error> {
    str::from_utf8(reader.counted()?).map_err(|_| malformed("a name is not UTF-8"))
}

/// From a client, on either lane unless reliable.
#[derive(Clone, Debug, PartialEq)]
pub enum Up<'a> {
    /// Ignored if a later move has been applied.
    Move {
        seq: u64,
        to: Point,
    },
    Publish {
        seq: u64,
        reliable: bool,
        channel: &'a str,
        area: Area,
        payload: &'a [u8],
    },
    Update(Update<'a>),
    /// A `Publish` that a matcher of the first revision skips. With `is_relative` the area follows the client.
    ExtendedPublish {
        seq: u64,
        reliable: bool,
        is_relative: bool,
        audience: Option<Audience>,
        channel: &'a str,
        area: Area,
        payload: &'a [u8],
    },
    /// Inputs for an object, numbered from `first` on. The stream has each once, and datagrams repeat them.
    Inputs {
        object: &'a str,
        first: u64,
        payloads: Vec<&'a [u8]>,
    },
}

impl<'a> Up<'a> {
    /// Appends one frame.
    pub fn put(&self, out: &mut Vec<u8>) {
        match self {
            Self::Move { seq, to } => put_frame(out, |out| {
                out.push(MOVE);
                put_varint(out, *seq);
                put_point(out, *to, 0);
            }),
            Self::Publish { seq, reliable, channel, area, payload } => put_frame(out, |out| {
                out.push(if *reliable { PUBLISH_RELIABLE } else { PUBLISH_UNRELIABLE });
                put_varint(out, *seq);
                put_counted(out, channel.as_bytes());
                put_area(out, area);
                out.extend_from_slice(payload);
            }),
            Self::Update(update) => update.put(Revision::NEWEST, out),
            Self::ExtendedPublish {
                seq,
                reliable,
                is_relative,
                audience,
                channel,
                area,
                payload,
            } => put_frame(out, |out| {
                let flag = |is_set: bool, flag: u8| if is_set { flag } else { 0 };
                out.push(EXTENDED_PUBLISH);
                out.push(
                    flag(*reliable, IS_RELIABLE)
                        | flag(*is_relative, IS_RELATIVE)
                        | flag(audience.is_some(), HAS_AUDIENCE),
                );
                put_varint(out, *seq);
                audience.iter().for_each(|audience| control::put_value(out, audience));
                put_counted(out, channel.as_bytes());
                put_area(out, area);
                out.extend_from_slice(payload);
            }),
            Self::Inputs { object, first, payloads } => put_frame(out, |out| {
                out.push(INPUTS);
                put_counted(out, object.as_bytes());
                put_varint(out, *first);
                payloads.iter().for_each(|payload| put_counted(out, payload));
            }),
        }
    }

    /// `None` for a tag that this version does not know. Values are not checked.
    pub fn decode(body: &'a [u8]) -> Result<Option<Self>, Error> {
        let mut reader = Reader::new(body);
        Ok(Some(match reader.byte()? {
            MOVE => {
                let (seq, flags) = (reader.varint()?, reader.byte()?);
                Self::Move { seq, to: read_point(&mut reader, flags)? }
            }
            tag @ (PUBLISH_UNRELIABLE | PUBLISH_RELIABLE) => Self::Publish {
                seq: reader.varint()?,
                reliable: tag == PUBLISH_RELIABLE,
                channel: read_text(&mut reader)?,
                area: read_area(&mut reader)?,
                payload: reader.rest(),
            },
            tag @ (UPDATE | EXTENDED_UPDATE) => Self::Update(Update::read(tag, reader)?),
            EXTENDED_PUBLISH => {
                let flags = reader.byte()?;
                Self::ExtendedPublish {
                    reliable: flags & IS_RELIABLE != 0,
                    is_relative: flags & IS_RELATIVE != 0,
                    seq: reader.varint()?,
                    audience: (flags & HAS_AUDIENCE != 0)
                        .then(|| read_value(&mut reader))
                        .transpose()?,
                    channel: read_text(&mut reader)?,
                    area: read_area(&mut reader)?,
                    payload: reader.rest(),
                }
            }
            INPUTS => {
                let (object, first, mut payloads) =
                    (read_text(&mut reader)?, reader.varint()?, Vec::new());
                while !reader.rest().is_empty() {
                    if payloads.len() == INPUTS_PER_FRAME_MAX {
                        return Err(malformed("it holds over 16 inputs"));
                    }
                    payloads.push(reader.counted()?);
                }
                Self::Inputs { object, first, payloads }
            }
            _ => return Ok(None),
        }))
    }
}

/// To a client, on either lane unless reliable.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Down<'a> {
    /// The client drops a reliable one unless `seq` is past the publisher's last reliable one, and
    /// an unreliable one unless it is past all of that publisher on that channel.
    Message {
        alias: u64,
        seq: u64,
        reliable: bool,
        payload: &'a [u8],
    },
    Update(Update<'a>),
    /// On the stream: an update whose `state` is a patch. This and the next two are for a
    /// [`Decoder`](super::compact::Decoder).
    Patch(Update<'a>),
    /// On the stream.
    Keyframes(&'a [u8]),
    Samples(&'a [u8]),
}

impl<'a> Down<'a> {
    /// Appends one frame.
    pub fn put(&self, out: &mut Vec<u8>) {
        match *self {
            Self::Message { alias, seq, reliable, payload } => put_frame(out, |out| {
                out.push(if reliable { MESSAGE_RELIABLE } else { MESSAGE_UNRELIABLE });
                put_varint(out, alias);
                put_varint(out, seq);
                out.extend_from_slice(payload);
            }),
            Self::Update(update) => update.put(Revision::NEWEST, out),
            Self::Patch(update) => update.put_as(PATCH, out),
            Self::Keyframes(block) | Self::Samples(block) => put_frame(out, |out| {
                out.push(if matches!(self, Self::Samples(_)) { SAMPLES } else { KEYFRAMES });
                out.extend_from_slice(block);
            }),
        }
    }

    /// `None` for a tag that this version does not know.
    #[inline]
    pub fn decode(body: &'a [u8]) -> Result<Option<Self>, Error> {
        let mut reader = Reader::new(body);
        Ok(Some(match reader.byte()? {
            tag @ (MESSAGE_UNRELIABLE | MESSAGE_RELIABLE) => Self::Message {
                alias: reader.varint()?,
                seq: reader.varint()?,
                reliable: tag == MESSAGE_RELIABLE,
                payload: reader.rest(),
            },
            tag @ (UPDATE | EXTENDED_UPDATE) => Self::Update(Update::read(tag, reader)?),
            PATCH => Self::Patch(Update::read(PATCH, reader)?),
            KEYFRAMES => Self::Keyframes(reader.rest()),
            SAMPLES => Self::Samples(reader.rest()),
            _ => return Ok(None),
        }))
    }
}
