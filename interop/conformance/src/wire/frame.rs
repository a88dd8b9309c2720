//! "Frames": how bodies lie in a stream and in a datagram.

use anyhow::{Context, Result, ensure};

use super::encoding::{Encoding, read_leb, write_leb};
use super::hot::Hot;
use super::messages::Down;

const BODY_BYTES_MAX: u64 = 8 << 20;
const LEB_BYTES_MAX: usize = 10;

/// What a server sends.
#[derive(Clone, Debug, PartialEq)]
pub enum Frame {
    Control(Down),
    Hot(Hot),
}

impl Frame {
    /// Padding and unknown tags give `None`. Bytes after the last known field are ignored.
    pub fn read(mut body: &[u8]) -> Result<Option<Self>> {
        match body {
            [tag @ 128..=255, rest @ ..] => Ok(Hot::read_down(*tag, rest)?.map(Self::Hot)),
            [tag, ..] if Down::TAGS.contains(&u32::from(*tag)) => {
                Ok(Some(Self::Control(Down::read(&mut body)?)))
            }
            _ => Ok(None),
        }
    }
}

/// The body behind its length.
pub fn frame(body: &[u8]) -> Vec<u8> {
    let mut out = Vec::new();
    write_leb(body.len() as u64, &mut out);
    out.extend(body);
    out
}

/// Takes one frame off the front of `input`, unless it has yet to arrive in full.
pub fn take_body<'a>(input: &mut &'a [u8]) -> Result<Option<&'a [u8]>> {
    if input.len() < LEB_BYTES_MAX && input.iter().all(|&byte| byte >= 0x80) {
        return Ok(None);
    }
    let mut rest = *input;
    let length = read_leb(&mut rest)?;
    ensure!(length <= BODY_BYTES_MAX, "a frame has {length} bytes");
    let Some((body, rest)) = rest.split_at_checked(length as usize) else { return Ok(None) };
    *input = rest;
    Ok(Some(body))
}

/// A datagram with one frame.
pub fn datagram(epoch: u64, body: &[u8]) -> Vec<u8> {
    let mut out = Vec::new();
    write_leb(epoch, &mut out);
    out.extend(frame(body));
    out
}

/// The epoch and the frames of a datagram.
pub fn read_datagram(mut input: &[u8]) -> Result<(u64, Vec<Frame>)> {
    let (epoch, mut frames) = (read_leb(&mut input)?, Vec::new());
    while !input.is_empty() {
        let body = take_body(&mut input)?.context("a datagram ends inside a frame")?;
        frames.extend(Frame::read(body)?);
    }
    Ok((epoch, frames))
}
