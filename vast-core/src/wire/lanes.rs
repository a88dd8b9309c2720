//! The two lanes of a client's connection, stream and datagrams, and the order between them.
//!
//! A datagram starts with its epoch: the count of `Epoch` messages written to the stream before
//! it. It is read only within that epoch. So a datagram neither overtakes an unreliable frame that
//! was too long for one, nor arrives after the end of the subscription that asked for it.

use std::collections::BTreeMap;

use bytes::Bytes;
use serde::Serialize;
use smallvec::SmallVec;

use super::client::{Down, Up};
use super::control;
use super::frame::{Reader, put_frame, put_varint};
use crate::io::{ConnId, Net};

/// Every QUIC path carries this much.
const DATAGRAM_BYTES_MIN: usize = 1100;
/// The room that the epoch may need.
const HEADER_BYTES_MAX: usize = 10;
/// A datagram this close to full is padded, so that a batch of equal packets takes one system call.
const PADDING_BYTES_MAX: usize = 96;
/// The most room that a batch's datagrams are given before they need it.
const RESERVED_BYTES_MAX: usize = 8 << 10;
/// The room that a batch's stream bytes start with.
const STREAM_RESERVED_BYTES: usize = 256;

/// Collects frames for one connection until the next flush.
#[derive(Debug)]
pub struct Outbox {
    /// Whole datagrams, then the one being filled.
    datagrams: Vec<u8>,
    /// Where the one being filled must end.
    open_limit: usize,
    open_start: usize,
    ends: SmallVec<[u32; 4]>,
    /// Room for a batch like the last.
    batch_bytes: usize,
    stream: Vec<u8>,
    datagram_bytes_max: usize,
    epoch: u64,
    epoch_frame: [u8; 2],
}

impl Outbox {
    /// For a client.
    pub fn upward() -> Self {
        Self::new(&Up::Epoch)
    }

    /// For a matcher.
    pub fn downward() -> Self {
        Self::new(&Down::Epoch)
    }

    fn new(epoch: &impl Serialize) -> Self {
        let frame = control::encode(epoch);
        Self {
            datagrams: Vec::new(),
            open_limit: 0,
            open_start: 0,
            ends: SmallVec::new(),
            batch_bytes: 0,
            stream: Vec::new(),
            datagram_bytes_max: DATAGRAM_BYTES_MIN,
            epoch: 0,
            epoch_frame: [frame[0], frame[1]],
        }
    }

    /// The stream's buffer, to append whole frames to.
    #[inline]
    pub fn stream(&mut self) -> &mut Vec<u8> {
        if self.stream.capacity() == 0 {
            self.stream = Vec::with_capacity(STREAM_RESERVED_BYTES);
        }
        &mut self.stream
    }

    /// Appends a control message to the stream.
    pub fn control(&mut self, message: &impl Serialize) {
        control::put(self.stream(), message);
    }

    /// Appends a frame that may be lost. One too long for a datagram goes on the stream.
    #[inline]
    pub fn unreliable(&mut self, frame: &[u8]) {
        if self.datagrams.len() + frame.len() <= self.open_limit {
            self.datagrams.extend_from_slice(frame);
        } else {
            self.start_datagram(frame);
        }
    }

    /// Whether `unreliable` would put a frame of this length in a datagram.
    #[inline]
    pub fn fits_datagram(&self, frame_bytes: usize) -> bool {
        frame_bytes <= self.frame_bytes_max()
    }

    /// The longest frame that still fits the datagram being filled, or a new one if that has less than
    /// `bytes_min` left.
    pub fn datagram_room(&self, bytes_min: usize) -> usize {
        let left = self.open_limit.saturating_sub(self.datagrams.len());
        let room = if left >= bytes_min { left } else { usize::MAX };
        room.min(self.frame_bytes_max())
    }

    fn frame_bytes_max(&self) -> usize {
        self.datagram_bytes_max.min(DATAGRAM_BYTES_MIN).saturating_sub(HEADER_BYTES_MAX)
    }

    fn start_datagram(&mut self, frame: &[u8]) {
        if frame.len() > self.frame_bytes_max() {
            self.stream.extend_from_slice(frame);
            self.next_epoch();
            return;
        }
        if self.open_limit > 0 && self.open_limit - self.datagrams.len() <= PADDING_BYTES_MAX {
            self.datagrams.resize(self.open_limit, 0);
        }
        self.end_datagram();
        if self.datagrams.is_empty() {
            self.datagrams.reserve(self.batch_bytes.min(RESERVED_BYTES_MAX));
        }
        self.open_limit = self.open_start + self.datagram_bytes_max;
        put_varint(&mut self.datagrams, self.epoch);
        self.datagrams.extend_from_slice(frame);
    }

    fn end_datagram(&mut self) {
        if self.open_limit > 0 {
            self.open_limit = 0;
            self.open_start = self.datagrams.len();
            self.ends.push(self.open_start as u32);
        }
    }

    /// Keeps earlier datagrams from being read after this point of the stream, and later ones before.
    pub fn next_epoch(&mut self) {
        self.end_datagram();
        self.stream.extend(self.epoch_frame);
        self.epoch += 1;
    }

    /// Adds the frames that wait in the datagrams of `other`, which goes to another connection.
    pub fn copy_datagrams(&mut self, other: &Self) {
        let mut start = 0;
        for end in other.ends.iter().map(|end| *end as usize).chain([other.datagrams.len()]) {
            let mut reader = Reader::new(&other.datagrams[std::mem::replace(&mut start, end)..end]);
            let _epoch = reader.varint();
            while let Ok(Some(body)) = reader.frame() {
                let mut frame = Vec::new();
                put_frame(&mut frame, |out| out.extend_from_slice(body));
                self.unreliable(&frame);
            }
        }
    }

    /// Bytes that wait, in both lanes.
    #[inline]
    pub fn len(&self) -> usize {
        self.datagrams.len() + self.stream.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Hands everything to the network. It keeps no buffer: one fresh from the allocator is in the cache,
    /// where one kept until the next batch would not be.
    pub fn flush(&mut self, conn: ConnId, net: &mut dyn Net) {
        self.end_datagram();
        self.datagram_bytes_max = net.datagram_bytes_max(conn);
        if !self.datagrams.is_empty() {
            self.batch_bytes = self.datagrams.len().next_power_of_two();
            let mut all = Bytes::from(std::mem::take(&mut self.datagrams));
            let mut start = 0;
            for end in self.ends.drain(..) {
                let datagram = all.split_to((end - start) as usize);
                if datagram.len() <= self.datagram_bytes_max {
                    net.send_datagram(conn, datagram);
                } else {
                    resend_smaller(&datagram, conn, net);
                }
                start = end;
            }
            self.open_start = 0;
        }
        if !self.stream.is_empty() {
            net.write(conn, &std::mem::take(&mut self.stream));
        }
    }
}

/// The path has shrunk since `datagram` was packed. Each of its frames alone fits any path.
#[cold]
fn resend_smaller(datagram: &[u8], conn: ConnId, net: &mut dyn Net) {
    let mut reader = Reader::new(datagram);
    let Ok(epoch) = reader.varint() else { return };
    while let Ok(Some(body)) = reader.frame() {
        let mut single = Vec::new();
        put_varint(&mut single, epoch);
        put_frame(&mut single, |out| out.extend_from_slice(body));
        net.send_datagram(conn, single.into());
    }
}

/// Lets each datagram through in its own epoch.
#[derive(Debug, Default)]
pub struct Gate {
    epoch: u64,
    early: BTreeMap<u64, Vec<Bytes>>,
    early_bytes: usize,
}

impl Gate {
    /// Early datagrams past this are lost, as any datagram may be.
    const EARLY_BYTES_MAX: usize = 256 << 10;
    const ENTRY_BYTES: usize = 64;

    /// The frames of `datagram`, if they are to be read now.
    #[inline]
    pub fn admit<'a>(&mut self, datagram: &'a [u8]) -> Option<&'a [u8]> {
        let mut reader = Reader::new(datagram);
        let epoch = reader.varint().ok()?;
        let frames = reader.rest();
        if epoch > self.epoch && self.early_bytes < Self::EARLY_BYTES_MAX {
            self.early_bytes += frames.len() + Self::ENTRY_BYTES;
            self.early.entry(epoch).or_default().push(Bytes::copy_from_slice(frames));
        }
        (epoch == self.epoch).then_some(frames)
    }

    /// On `Epoch`: the frames of the datagrams that waited for it.
    pub fn next_epoch(&mut self) -> Vec<Bytes> {
        self.epoch += 1;
        let ready = self.early.remove(&self.epoch).unwrap_or_default();
        self.early_bytes -= ready.iter().map(|it| it.len() + Self::ENTRY_BYTES).sum::<usize>();
        ready
    }
}
