//! Connections whose client has yet to say who it is.

use tracing::debug;
use vast_core::collections::Map;
use vast_core::error::{Error, ErrorKind};
use vast_core::io::{ConnId, Net};
use vast_core::time::Time;
use vast_core::wire::client::{Down, Up};
use vast_core::wire::control;
use vast_core::wire::frame::Deframer;

#[derive(Default)]
pub(crate) struct PendingLogins(Map<ConnId, Pending>);

struct Pending {
    deframer: Deframer,
    accepted_at: Time,
    /// In frames of a later version, which count against the limit on a login's size.
    skipped_bytes: usize,
}

impl PendingLogins {
    pub(crate) fn accept(&mut self, conn: ConnId, now: Time) {
        let pending = Pending { deframer: Deframer::default(), accepted_at: now, skipped_bytes: 0 };
        self.0.insert(conn, pending);
    }

    pub(crate) fn forget(&mut self, conn: ConnId) {
        self.0.remove(&conn);
    }

    /// Once the first message is whole: that message, and the bytes after it. The connection is then no
    /// longer pending.
    pub(crate) fn receive(
        &mut self,
        conn: ConnId,
        bytes: &[u8],
        bytes_max: usize,
    ) -> Option<(Result<Up, Error>, Deframer)> {
        let pending = self.0.get_mut(&conn)?;
        pending.deframer.push(bytes);
        let first = pending.first_message(bytes_max).transpose()?;
        Some((first, self.0.remove(&conn)?.deframer))
    }

    pub(crate) fn sweep(&mut self, accepted_before: Time, net: &mut dyn Net) {
        for (conn, _) in self.0.extract_if(|_, pending| pending.accepted_at < accepted_before) {
            turn_away(conn, Error::new(ErrorKind::Unavailable, "no login came in time"), net);
        }
    }
}

impl Pending {
    fn first_message(&mut self, bytes_max: usize) -> Result<Option<Up>, Error> {
        while let Some(body) = self.deframer.next(bytes_max.saturating_sub(self.skipped_bytes))? {
            match control::decode(&body)? {
                Up::Unknown => self.skipped_bytes += body.len(),
                message => return Ok(Some(message)),
            }
        }
        Ok(None)
    }
}

/// Closes a connection that has no session, and tells its client why.
pub(crate) fn turn_away(conn: ConnId, error: Error, net: &mut dyn Net) {
    debug!(%error, "turned away");
    net.write(conn, &control::encode(&Down::Closed { error }));
    net.close(conn);
}
