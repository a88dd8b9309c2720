//! A connection's side streams: one unidirectional QUIC stream each way, opened on first use.

use bytes::Bytes;
use quinn_proto::{Connection, Dir, StreamId};

use crate::chunks::Chunks;
use crate::transport::DOWNLOAD_WINDOW_BYTES;

/// quinn spends the connection's flow control on bytes as it takes them. If it held more, the stream would wait
/// for credit behind those.
const UNSENT_BYTES_MAX: usize = 64 << 10;

#[derive(Default)]
pub(crate) struct SideStreams {
    outgoing: Option<StreamId>,
    incoming: Option<StreamId>,
    is_readable: bool,
    has_been_read: bool,
}

impl SideStreams {
    /// The first stream that is named is the other end's side stream.
    pub(crate) fn note_readable(&mut self, stream: Option<StreamId>) {
        self.incoming = self.incoming.or(stream);
        self.is_readable = true;
    }

    /// Its end, or a reset, just ends the input.
    pub(crate) fn read(&mut self, quic: &mut Connection, owes_credit: &mut bool) -> Option<Bytes> {
        let id = self.incoming.filter(|_| std::mem::take(&mut self.is_readable))?;
        if !std::mem::replace(&mut self.has_been_read, true) {
            quic.set_receive_window(DOWNLOAD_WINDOW_BYTES.into());
            *owes_credit = true;
        }
        let mut stream = quic.recv_stream(id);
        let mut chunks = stream.read(true).ok()?;
        let next = chunks.next(usize::MAX);
        *owes_credit |= chunks.finalize().should_transmit();
        let chunk = next.ok()??;
        self.is_readable = true;
        Some(chunk.bytes)
    }

    /// False if quinn has taken nothing.
    pub(crate) fn feed(&mut self, quic: &mut Connection, chunks: &mut Chunks) -> bool {
        if chunks.is_empty() {
            return false;
        }
        if self.outgoing.is_none()
            && let Some(id) = quic.streams().open(Dir::Uni)
        {
            // It fails only for a stream that has been closed.
            _ = quic.send_stream(id).set_priority(-1);
            quic.set_send_window(DOWNLOAD_WINDOW_BYTES.into());
            self.outgoing = Some(id);
        }
        let limit = chunks.fed + UNSENT_BYTES_MAX.saturating_sub(chunks.unsent_bytes) as u64;
        self.outgoing.is_some_and(|id| chunks.feed(quic, id, limit))
    }
}
