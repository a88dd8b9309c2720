//! One connection to a server.

use bytes::Bytes;
use vast_core::error::Error;
use vast_core::io::{Address, ConnId, Net, Protocol};
use vast_core::name::MatcherId;
use vast_core::settings::FRAME_BYTES_MAX;
use vast_core::time::Time;
use vast_core::wire::client::{Down, Up};
use vast_core::wire::frame::Deframer;
use vast_core::wire::lanes::{Gate, Outbox};
use vast_core::wire::pieces::Assembler;
use vast_core::wire::revision::Revision;
use vast_core::wire::{control, hot};

/// With more than this waiting on a stream, what is written next would be felt to be late.
pub(crate) const HELD_UP_BYTES: usize = 16 << 10;

#[derive(Debug)]
pub(crate) struct Link {
    pub(crate) conn: ConnId,
    /// When anything last arrived.
    pub(crate) heard: Time,
    pub(crate) gate: Gate,
    pub(crate) deframer: Deframer,
    /// `None` until the first piece has come.
    assembler: Option<Box<Assembler>>,
    /// The count of the last `Staged`, and of the last that the stream was not seen to hold up.
    staged: [u64; 2],
    pub(crate) outbox: Outbox,
    pub(crate) matcher: MatcherId,
    /// The first until the matcher has named another.
    pub(crate) revision: Revision,
}

impl Link {
    pub(crate) fn dial(
        now: Time,
        matcher: MatcherId,
        address: &Address,
        first: &Up,
        net: &mut dyn Net,
    ) -> Self {
        let conn = net.dial(address, Protocol::Client);
        net.write(conn, &control::encode(first));
        let (gate, deframer, outbox) = (Gate::default(), Deframer::default(), Outbox::upward());
        let revision = Revision::FIRST;
        Self {
            conn,
            heard: now,
            gate,
            deframer,
            assembler: None,
            staged: [0; 2],
            outbox,
            matcher,
            revision,
        }
    }

    /// Takes bytes of the side stream, and tells the matcher of each frame that they complete.
    pub(crate) fn read_side(&mut self, bytes: &[u8]) -> Result<(), Error> {
        if let Some(count) = self.assembler.get_or_insert_default().push(bytes)? {
            self.outbox.control(&Up::Staged { count });
            self.staged[0] = count;
        }
        Ok(())
    }

    /// The body that an `Assemble` stands for.
    pub(crate) fn assemble(&mut self, key: u64) -> Result<Bytes, Error> {
        self.assembler.get_or_insert_default().take(key)
    }

    pub(crate) fn next_frame(&mut self) -> Result<Option<Bytes>, Error> {
        self.deframer.next(FRAME_BYTES_MAX)
    }

    /// The error of a `Closed` among the unread frames. Discards the frames before it.
    pub(crate) fn close_reason(&mut self) -> Option<Error> {
        loop {
            if let Down::Closed { error } = next_control(&mut self.deframer).ok()?? {
                return Some(error);
            }
        }
    }

    pub(crate) fn flush(&mut self, net: &mut dyn Net) {
        if !self.outbox.is_empty() {
            // A download must not wait for an upload, so each packet says it again until the stream is free.
            let [count, passed] = &mut self.staged;
            if count != passed && net.backlog_bytes(self.conn) > HELD_UP_BYTES {
                self.outbox.unreliable(&control::encode(&Up::Staged { count: *count }));
            } else {
                *passed = *count;
            }
            self.outbox.flush(self.conn, net);
        }
    }
}

/// The next control message that this version knows, on a connection that has no session yet.
pub(crate) fn next_control(deframer: &mut Deframer) -> Result<Option<Down>, Error> {
    while let Some(body) = deframer.next(FRAME_BYTES_MAX)? {
        if !hot::is_hot(&body) {
            match control::decode(&body)? {
                Down::Unknown => {}
                message => return Ok(Some(message)),
            }
        }
    }
    Ok(None)
}
