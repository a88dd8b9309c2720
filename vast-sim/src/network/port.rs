//! The network as one node sees it during one turn.

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use bytes::Bytes;
use rand::Rng;
use vast_core::io::{Address, ConnId, Input, Load, Net, Protocol, Room};

use super::end::{End, Lane, Piece, Stage};
use super::event::Signal;
use super::host::Notice;
use super::ids::{EndId, HostId};
use super::transport::Transport;

/// How long input waits on a host that works all the time.
const LAG_OF_FULL_HOST: Duration = Duration::from_millis(20);

pub(super) struct Port<'a> {
    pub(super) transport: &'a mut Transport,
    pub(super) host: HostId,
    /// The ends that have something to send when the turn is over.
    pub(super) written: &'a mut Vec<EndId>,
    pub(super) written_bytes: usize,
}

impl Port<'_> {
    pub(super) fn next_input(&mut self) -> Option<Input> {
        loop {
            let (id, notice) = self.transport.hosts.all[self.host.0].inbox.pop_front()?;
            let (end, conn) = (&mut self.transport.ends[id.0], ConnId(id.0 as u64));
            match notice {
                Notice::Readable => {
                    let Some(input) = self.read(id) else { continue };
                    self.transport.hosts.all[self.host.0].inbox.push_front((id, Notice::Readable));
                    return Some(input);
                }
                _ if !end.is_held => {}
                Notice::Connected => return Some(Input::Connected { conn }),
                Notice::Writable => return Some(Input::Writable { conn }),
                Notice::Datagram(bytes) => return Some(Input::Datagram { conn, bytes }),
                Notice::Lost(reason) => {
                    end.is_held = false;
                    return Some(Input::Closed { conn, reason: reason.to_owned() });
                }
            }
        }
    }

    pub(super) fn finish(self) {
        let most = &mut self.transport.hosts.all[self.host.0].turn_bytes_max;
        *most = self.written_bytes.max(*most);
        self.written.drain(..).for_each(|id| self.transport.transmit(id));
    }

    fn read(&mut self, id: EndId) -> Option<Input> {
        let dialler = self.transport.ends[id.peer().0].host;
        let (end, conn) = (&mut self.transport.ends[id.0], ConnId(id.0 as u64));
        if !end.is_reading {
            return None;
        }
        // The side stream yields to the stream, but is read before the stream's end.
        let is_stream_dry = matches!(end.stream.received.front(), None | Some(Piece::Finish));
        let is_side_due = end.is_held && is_stream_dry && !end.side.received.is_empty();
        let lane = if is_side_due { Lane::Side } else { Lane::Stream };
        match end.lane(lane).received.pop_front()? {
            Piece::Hello(protocol) => {
                end.is_held = true;
                let ip = Ipv4Addr::from_bits(0x0a00_0000 + dialler.0 as u32);
                Some(Input::Accepted { conn, protocol, remote: SocketAddr::from((ip, 4433)) })
            }
            _ if !end.is_held => None,
            Piece::Bytes(mut bytes) => {
                let rng = &mut self.transport.rng;
                if bytes.len() > 1 && rng.random_bool(self.transport.conditions.chop) {
                    let rest = bytes.split_off(rng.random_range(1..bytes.len()));
                    end.lane(lane).received.push_front(Piece::Bytes(rest));
                }
                self.transport.credit(id, bytes.len());
                Some(match lane {
                    Lane::Stream => Input::Stream { conn, bytes },
                    Lane::Side => Input::Side { conn, bytes },
                })
            }
            Piece::Finish => {
                end.is_held = false;
                self.transport.drop_end(id);
                Some(Input::Closed { conn, reason: "closed by the other end".to_owned() })
            }
        }
    }

    fn write_lane(&mut self, conn: ConnId, lane: Lane, bytes: &[u8]) {
        let Some((id, end)) = self.held(conn) else { return };
        tracing::trace!(conn = id.0, ?lane, bytes = bytes.len(), "write");
        let is_side = lane == Lane::Side;
        assert!(!(is_side && end.is_between_servers), "a link has no side stream");
        end.has_side_stream |= is_side;
        end.lane(lane).unsent.extend_from_slice(bytes);
        self.written_bytes += bytes.len();
        self.note_written(id);
    }

    fn note_written(&mut self, id: EndId) {
        if self.written.last() != Some(&id) {
            self.written.push(id);
        }
    }

    /// The end behind `conn`, unless the node has let go of it.
    fn held(&mut self, conn: ConnId) -> Option<(EndId, &mut End)> {
        let id = EndId(conn.0 as usize);
        let end = self.transport.ends.get_mut(id.0)?;
        assert_eq!(end.host, self.host, "a node used a connection that it was never given");
        end.is_held.then_some((id, end))
    }
}

impl Net for Port<'_> {
    fn dial(&mut self, address: &Address, protocol: Protocol) -> ConnId {
        let id = self.transport.dial(self.host, address, protocol);
        tracing::trace!(%address, conn = id.0, "dial");
        ConnId(id.0 as u64)
    }

    fn write(&mut self, conn: ConnId, bytes: &[u8]) {
        self.write_lane(conn, Lane::Stream, bytes);
    }

    fn write_side(&mut self, conn: ConnId, bytes: Bytes) {
        self.write_lane(conn, Lane::Side, &bytes);
    }

    fn send_datagram(&mut self, conn: ConnId, bytes: Bytes) {
        if let Some((id, End { stage: Stage::Open, .. })) = self.held(conn) {
            self.written_bytes += bytes.len();
            self.transport.push_datagram(id, bytes);
            self.note_written(id);
        }
    }

    fn datagram_bytes_max(&mut self, _: ConnId) -> usize {
        self.transport.conditions.datagram_bytes_max
    }

    fn backlog_bytes(&self, conn: ConnId) -> usize {
        let end = self.transport.ends.get(conn.0 as usize).filter(|end| end.is_held);
        end.map_or(0, |end| end.stream.unsent.len())
    }

    fn room(&self, conn: ConnId) -> Room {
        let id = EndId(conn.0 as usize);
        let is_held = self.transport.ends.get(id.0).is_some_and(|end| end.is_held);
        if is_held { self.transport.room(id) } else { Room::default() }
    }

    fn await_room(&mut self, conn: ConnId) {
        if let Some((id, end)) = self.held(conn) {
            end.awaits_room = true;
            self.note_written(id);
        }
    }

    fn send_twice(&mut self, conn: ConnId) {
        if let Some((id, _)) = self.held(conn) {
            self.transport.send_twice(id);
        }
    }

    fn set_reading(&mut self, conn: ConnId, reading: bool) {
        let Some((id, end)) = self.held(conn) else { return };
        let resumes = reading && !end.is_reading;
        end.is_reading = reading;
        if resumes {
            self.transport.notify(id, Notice::Readable);
        }
    }

    fn close(&mut self, conn: ConnId) {
        let Some((id, end)) = self.held(conn) else { return };
        tracing::trace!(conn = id.0, "close");
        end.is_held = false;
        if end.stage == Stage::Gone {
            return;
        }
        end.stage = Stage::Closing;
        end.side.unsent.clear();
        for piece in end.take_received().into_iter().flatten() {
            match piece {
                Piece::Bytes(bytes) => self.transport.credit(id, bytes.len()),
                Piece::Hello(_) | Piece::Finish => self.transport.drop_end(id),
            }
        }
        self.transport.after(self.transport.conditions.linger, id, Signal::LingerTimeout);
        self.written.push(id);
    }

    fn abort(&mut self, conn: ConnId) {
        let Some((id, end)) = self.held(conn) else { return };
        tracing::trace!(conn = id.0, "abort");
        end.is_held = false;
        end.is_aborted |= end.stage != Stage::Gone;
        self.transport.drop_end(id);
    }

    fn load(&self) -> Load {
        let work = self.transport.hosts.all[self.host.0].work;
        let lag = if work.share < 1.0 { Duration::ZERO } else { LAG_OF_FULL_HOST };
        Load { busy_total: work.total(self.transport.queue.now()), lag }
    }
}
