//! The bytes of one stream on their way into quinn.

use std::collections::VecDeque;

use bytes::{Buf, Bytes};
use quinn_proto::{Connection, StreamId};

/// An emptied queue gives its memory back, which would have left the cache by the next write.
#[derive(Default)]
pub(crate) struct Chunks {
    queue: VecDeque<Bytes>,
    /// All that has been written, and all that quinn has taken.
    pub(crate) written: u64,
    pub(crate) fed: u64,
    /// An estimate of what quinn has taken and not yet sent, which it does not tell.
    pub(crate) unsent_bytes: usize,
}

impl Chunks {
    pub(crate) fn push(&mut self, bytes: Bytes) {
        if !bytes.is_empty() {
            self.written += bytes.len() as u64;
            self.queue.push_back(bytes);
        }
    }

    /// Whether quinn has taken everything.
    pub(crate) fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    pub(crate) fn backlog_bytes(&self) -> usize {
        (self.written - self.fed) as usize + self.unsent_bytes
    }

    /// Gives quinn what it takes, without a copy, up to the stream offset `limit`. False if that was nothing.
    pub(crate) fn feed(&mut self, quic: &mut Connection, stream: StreamId, limit: u64) -> bool {
        let before = self.fed;
        while let Some(front) = self.queue.front_mut().filter(|_| self.fed < limit) {
            let allowed = front.slice(..(limit - self.fed).min(front.len() as u64) as usize);
            let Ok(taken) = quic.send_stream(stream).write_chunks(&mut [allowed]) else { break };
            front.advance(taken.bytes);
            self.fed += taken.bytes as u64;
            self.unsent_bytes += taken.bytes;
            if front.is_empty() && self.queue.pop_front().is_some() && self.queue.is_empty() {
                self.queue = VecDeque::new();
            }
        }
        self.fed > before
    }

    /// Counts up to `bytes` as sent, and gives the rest.
    pub(crate) fn note_sent(&mut self, bytes: usize) -> usize {
        let own = bytes.min(self.unsent_bytes);
        self.unsent_bytes -= own;
        bytes - own
    }
}
