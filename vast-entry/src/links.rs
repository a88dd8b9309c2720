//! The connections from matchers.

use std::collections::BTreeMap;
use std::time::Duration;

use vast_core::error::{Error, ErrorKind};
use vast_core::io::{ConnId, Net};
use vast_core::name::MatcherId;
use vast_core::time::Time;
use vast_core::wire::cluster::{Order, ToEntry};
use vast_core::wire::control;
use vast_core::wire::frame::Deframer;

/// A report is about a kilobyte.
const FRAME_BYTES_MAX: usize = 256 << 10;
/// Room for a full table of bans. A matcher that reads no faster than this is cut off.
const BACKLOG_BYTES_MAX: usize = 16 << 20;

struct Link {
    deframer: Deframer,
    heard: Time,
    /// Known from its first report.
    matcher: Option<MatcherId>,
}

#[derive(Default)]
pub(crate) struct Links {
    links: BTreeMap<ConnId, Link>,
    conns: BTreeMap<MatcherId, ConnId>,
}

impl Links {
    pub(crate) fn accept(&mut self, now: Time, conn: ConnId) {
        self.links.insert(conn, Link { deframer: Deframer::default(), heard: now, matcher: None });
    }

    /// Takes stream bytes. Returns false if `conn` is not a matcher's.
    pub(crate) fn push(&mut self, now: Time, conn: ConnId, bytes: &[u8]) -> bool {
        let Some(link) = self.links.get_mut(&conn) else { return false };
        link.heard = now;
        link.deframer.push(bytes);
        true
    }

    /// The next whole message. A report binds `conn` to its matcher, in place of any older one.
    pub(crate) fn next(
        &mut self,
        conn: ConnId,
        net: &mut dyn Net,
    ) -> Result<Option<ToEntry>, Error> {
        let Some(link) = self.links.get_mut(&conn) else { return Ok(None) };
        let Some(body) = link.deframer.next(FRAME_BYTES_MAX)? else { return Ok(None) };
        let message = control::decode(&body)?;
        if let ToEntry::Report(report) = &message {
            let id = report.contact.id;
            if *link.matcher.get_or_insert(id) != id {
                return Err(Error::new(ErrorKind::Protocol, "a matcher changed its id"));
            }
            if let Some(old) = self.conns.insert(id, conn).filter(|&old| old != conn) {
                self.links.remove(&old);
                net.abort(old);
            }
        }
        Ok(Some(message))
    }

    /// Forgets a connection. Returns the matcher that has thereby gone.
    pub(crate) fn remove(&mut self, conn: ConnId) -> Option<MatcherId> {
        let id = self.links.remove(&conn)?.matcher?;
        self.conns.remove(&id);
        Some(id)
    }

    /// The connections that have been silent for `timeout`, or have stopped reading.
    pub(crate) fn failed(&self, now: Time, timeout: Duration, net: &dyn Net) -> Vec<ConnId> {
        let has_failed = |(conn, link): &(&ConnId, &Link)| {
            now - link.heard >= timeout || net.backlog_bytes(**conn) > BACKLOG_BYTES_MAX
        };
        self.links.iter().filter(has_failed).map(|(conn, _)| *conn).collect()
    }

    pub(crate) fn send(&self, id: MatcherId, order: &Order, net: &mut dyn Net) {
        if let Some(&conn) = self.conns.get(&id) {
            net.write(conn, &control::encode(order));
        }
    }

    pub(crate) fn broadcast(&self, order: &Order, net: &mut dyn Net) {
        let frame = control::encode(order);
        self.links.keys().for_each(|&conn| net.write(conn, &frame));
    }
}
