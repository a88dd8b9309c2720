//! "Hot frames".

use anyhow::{Context, Result};
use serde::Deserialize;

use super::encoding::{Encoding, read_leb, take, write_leb};
use super::records::{Area, Bytes, Motion, Point};

const MOVE: u8 = 128;
const PUBLISH_UNRELIABLE: u8 = 129;
const PUBLISH_RELIABLE: u8 = 130;
const MESSAGE_UNRELIABLE: u8 = 131;
const MESSAGE_RELIABLE: u8 = 132;
const UPDATE: u8 = 133;

const HAS_Z: u8 = 1;
const IS_F32: u8 = 2;
const HAS_MOTION: u8 = 4;
const HAS_VELOCITY_Z: u8 = 8;
const HAS_STATE: u8 = 16;
const HAS_AREA: u8 = 32;

#[derive(Clone, Debug, PartialEq, Deserialize)]
pub enum Hot {
    Move { seq: u64, to: Point },
    Publish { seq: u64, reliable: bool, channel: String, area: Area, payload: Bytes },
    Message { alias: u64, seq: u64, reliable: bool, payload: Bytes },
    Update { key: u64, version: u64, state_version: u64, motion: Motion, state: Option<Bytes> },
}

impl Hot {
    pub fn to_bytes(&self) -> Vec<u8> {
        let start = |tag: u8, numbers: &[u64]| {
            let mut out = vec![tag];
            numbers.iter().for_each(|&number| write_leb(number, &mut out));
            out
        };
        match self {
            Self::Move { seq, to } => [start(MOVE, &[*seq]), place(to, 0)].concat(),
            Self::Publish { seq, reliable, channel, area, payload } => {
                let tag = if *reliable { PUBLISH_RELIABLE } else { PUBLISH_UNRELIABLE };
                let area = match area {
                    Area::Point(point) => place(point, 0),
                    area => [vec![HAS_AREA], area.to_bytes()].concat(),
                };
                let head = start(tag, &[*seq, channel.len() as u64]);
                [&head, channel.as_bytes(), &area, payload].concat()
            }
            Self::Message { alias, seq, reliable, payload } => {
                let tag = if *reliable { MESSAGE_RELIABLE } else { MESSAGE_UNRELIABLE };
                [&start(tag, &[*alias, *seq])[..], payload].concat()
            }
            Self::Update { key, version, state_version, motion, state } => {
                let mut out = start(UPDATE, &[*key, *version, version - state_version]);
                write_motion(motion, flag(state.is_some(), HAS_STATE), &mut out);
                out.extend(state.iter().flatten());
                out
            }
        }
    }

    /// Reads a frame that a server sends. Any other tag gives `None`.
    pub(super) fn read_down(tag: u8, mut input: &[u8]) -> Result<Option<Self>> {
        let input = &mut input;
        Ok(Some(match tag {
            MESSAGE_UNRELIABLE | MESSAGE_RELIABLE => {
                let (alias, seq) = (read_leb(input)?, read_leb(input)?);
                let reliable = tag == MESSAGE_RELIABLE;
                Self::Message { alias, seq, reliable, payload: input.to_vec() }
            }
            UPDATE => {
                let (key, version, age) = (read_leb(input)?, read_leb(input)?, read_leb(input)?);
                let state_version = version.checked_sub(age).context("a state before version 0")?;
                let flags = u8::read(input)?;
                let motion = read_motion(flags, input)?;
                let state = (flags & HAS_STATE != 0).then(|| input.to_vec());
                Self::Update { key, version, state_version, motion, state }
            }
            _ => return Ok(None),
        }))
    }
}

fn flag(is_set: bool, bit: u8) -> u8 {
    if is_set { bit } else { 0 }
}

fn place(point: &Point, flags: u8) -> Vec<u8> {
    let coordinates = || [point.x, point.y].into_iter().chain(point.z);
    let is_f32 = coordinates().all(|number| f64::from(number as f32) == number);
    let mut out = vec![flags | flag(point.z.is_some(), HAS_Z) | flag(is_f32, IS_F32)];
    for number in coordinates() {
        if is_f32 { (number as f32).write(&mut out) } else { number.write(&mut out) }
    }
    out
}

fn write_motion(motion: &Motion, flags: u8, out: &mut Vec<u8>) {
    let (is_moving, is_climbing) = (motion.velocity != [0.0; 3], motion.velocity[2] != 0.0);
    let flags = flags | flag(is_moving, HAS_MOTION) | flag(is_climbing, HAS_VELOCITY_Z);
    out.extend(place(&motion.position, flags));
    if is_moving {
        out.extend(motion.stamp.to_le_bytes());
        let axes = if is_climbing { 3 } else { 2 };
        motion.velocity[..axes].iter().for_each(|speed| speed.write(out));
    }
}

fn read_motion(flags: u8, input: &mut &[u8]) -> Result<Motion> {
    let has = |bit: u8| flags & bit != 0;
    let mut coordinate =
        || if has(IS_F32) { f32::read(input).map(f64::from) } else { f64::read(input) };
    let (x, y, z) = (coordinate()?, coordinate()?, has(HAS_Z).then(coordinate).transpose()?);
    let mut motion = Motion { position: Point { x, y, z }, velocity: [0.0; 3], stamp: 0 };
    if has(HAS_MOTION) {
        motion.stamp = u32::from_le_bytes(take(input)?);
        let axes = if has(HAS_VELOCITY_Z) { 3 } else { 2 };
        for speed in &mut motion.velocity[..axes] {
            *speed = f32::read(input)?;
        }
    }
    Ok(motion)
}
