//! Reading an object's position out of its Data.

use std::str::FromStr;

use bytes::Bytes;
use vast_client::{Error, Point, Time};
use vast_core::wire::object::Motion;

use crate::envelope::Envelope;
use crate::invalid;

/// Where a producer writes positions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PositionRule {
    /// In our envelope, which is in MetaInfo or begins the content.
    Envelope,
    /// The content is the text `x,y,z` or `x,y`.
    Text,
    /// The content is NDNShooter's `PlayerStatus` protobuf.
    Shooter,
}

impl FromStr for PositionRule {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        match text {
            "envelope" => Ok(Self::Envelope),
            "text" => Ok(Self::Text),
            "shooter" => Ok(Self::Shooter),
            _ => Err(invalid("the rules are envelope, text and shooter")),
        }
    }
}

/// The low 32 bits of the clock's milliseconds, as a motion carries them.
pub(crate) fn stamp(time: Time) -> u32 {
    (time.as_micros() / 1000) as u32
}

impl PositionRule {
    /// In an order in which no rule misreads content that is meant for a later one.
    pub const ALL: [Self; 3] = [Self::Envelope, Self::Text, Self::Shooter];

    /// The object's place and its state, if this rule fits.
    pub(crate) fn read(
        self,
        envelope: Option<&[u8]>,
        content: &Bytes,
        now: Time,
    ) -> Option<(Envelope, Bytes)> {
        let (position, velocity) = match (self, envelope) {
            (Self::Envelope, Some(it)) => {
                return Some((Envelope::decode(it, stamp(now))?, content.clone()));
            }
            (Self::Envelope, None) => return Envelope::split(content, stamp(now)),
            (Self::Text, _) => (text_position(content)?, [0.0; 3]),
            (Self::Shooter, _) => shooter_motion(content)?,
        };
        let motion = Motion { position, velocity, stamp: stamp(now), ..Motion::default() };
        motion.check().ok()?;
        Some((Envelope { motion, birth: None, manager: None }, content.clone()))
    }
}

fn text_position(content: &[u8]) -> Option<Point> {
    let numbers = str::from_utf8(content).ok()?.splitn(4, ',').map(|it| it.trim().parse().ok());
    match numbers.collect::<Option<Vec<f64>>>()?[..] {
        [x, y] => Some(Point::new(x, y)),
        [x, y, z] => Some(Point::new_3d(x, y, z)),
        _ => None,
    }
}

/// Field 1 is a message whose floats 1 to 5 are x, y, z, velX and velY. A zero is left out.
fn shooter_motion(status: &[u8]) -> Option<(Point, [f32; 3])> {
    const FIXED_32: u64 = 5;
    const MESSAGE_1: u64 = 1 << 3 | 2;
    let (_, body) = protobuf_fields(status)?.into_iter().rfind(|&(tag, _)| tag == MESSAGE_1)?;
    let mut floats = [0.0; 5];
    for (tag, value) in protobuf_fields(body)? {
        if let number @ 1..=5 = tag >> 3 {
            let bytes = value.try_into().ok().filter(|_| tag & 7 == FIXED_32)?;
            floats[number as usize - 1] = f32::from_le_bytes(bytes);
        }
    }
    let [x, y, z, speed_x, speed_y] = floats;
    Some((Point::new_3d(x.into(), y.into(), z.into()), [speed_x, speed_y, 0.0]))
}

/// Each field's tag and bytes. A varint's bytes are left out.
fn protobuf_fields(mut message: &[u8]) -> Option<Vec<(u64, &[u8])>> {
    let mut fields = Vec::new();
    while !message.is_empty() {
        let tag = varint(&mut message)?;
        let size = match tag & 7 {
            0 => varint(&mut message).map(|_| 0)?,
            1 => 8,
            2 => varint(&mut message)?.try_into().ok()?,
            5 => 4,
            _ => return None,
        };
        fields.push((tag, message.split_off(..size)?));
    }
    Some(fields)
}

fn varint(bytes: &mut &[u8]) -> Option<u64> {
    let size = bytes.iter().take(10).position(|byte| byte & 0x80 == 0)? + 1;
    let groups = bytes.split_off(..size)?.iter().rev();
    Some(groups.fold(0, |number, byte| number << 7 | u64::from(byte & 0x7f)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(content: &[u8]) -> Option<(Point, [f32; 3], Bytes)> {
        let content = Bytes::copy_from_slice(content);
        let found =
            PositionRule::ALL.iter().find_map(|it| it.read(None, &content, Time::default()));
        found.map(|(envelope, state)| (envelope.motion.position, envelope.motion.velocity, state))
    }

    #[test]
    fn text_gives_two_or_three_coordinates() {
        assert_eq!(read(b"1.5, -2,3\n").unwrap().0, Point::new_3d(1.5, -2.0, 3.0));
        assert_eq!(read(b"1,2").unwrap().0, Point::new(1.0, 2.0));
    }

    #[test]
    fn a_shooter_status_gives_position_and_velocity_despite_other_fields() {
        // x = 1.5, velY = -2, isFixedRotation, then a status message.
        let status = b"\x0a\x0c\x0d\x00\x00\xc0\x3f\x2d\x00\x00\x00\xc0\x48\x01\x12\x02\x08\x05";
        let (position, velocity, state) = read(status).unwrap();
        assert_eq!((position, velocity), (Point::new_3d(1.5, 0.0, 0.0), [0.0, -2.0, 0.0]));
        assert_eq!(state, &status[..]);
    }

    #[test]
    fn an_envelope_that_begins_the_content_is_taken_off() {
        let content = [&[200, 18, 128, 16], &3f64.to_be_bytes()[..], &4f64.to_be_bytes(), b"hi"];
        assert_eq!(read(&content.concat()), Some((Point::new(3.0, 4.0), [0.0; 3], "hi".into())));
    }

    #[test]
    fn what_is_no_valid_place_is_refused() {
        let nan = b"\x0a\x05\x0d\x00\x00\xc0\x7f";
        for content in [&b""[..], b"hello", b"1", b"1,2,3,4", b"NaN,0", b"1e26,0", b"\x0a\xff", nan]
        {
            assert_eq!(read(content), None, "{content:?}");
        }
    }
}
