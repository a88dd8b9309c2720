//! A network without loss, on which all that is sent in one beat arrives in the next.

use bytes::Bytes;
use vast_core::io::{Address, ConnId, Input, Load, Net, Protocol};
use vast_core::wire::frame::{Reader, put_frame};

use super::tape::{Act, Route, Step};

pub(crate) const NODES: usize = 8;
/// Nodes from here on are clients.
pub(crate) const CLIENTS: usize = 4;

pub(crate) fn address(node: usize) -> Address {
    format!("node:{node}").as_str().into()
}

/// End `2k` dialled end `2k + 1`. Its index is its `ConnId`.
struct End {
    route: Route,
    is_open: bool,
    is_reading: bool,
    backlog_bytes: usize,
}

#[derive(Default)]
pub(crate) struct Wires {
    /// The node that calls `Net`.
    pub(crate) caller: usize,
    pub(crate) recording: Option<Vec<Step>>,
    ends: Vec<End>,
    /// The dialling end of the newest connection, by dialler and listener.
    newest: [[Option<usize>; NODES]; NODES],
    /// Each with the end that it is for.
    flying: Vec<(usize, Input)>,
}

impl Wires {
    /// In the order of their senders, which is then the same whether these run or are on tape.
    pub(crate) fn land(&mut self) -> Vec<(usize, Input)> {
        self.flying.sort_by_key(|(end, _)| self.ends[*end].route.to);
        std::mem::take(&mut self.flying)
    }

    /// The node that must now take `input`, if any.
    pub(crate) fn admit(&mut self, index: usize, input: Input) -> Option<(usize, Input)> {
        let end = &mut self.ends[index];
        if !end.is_open {
            return None;
        }
        if !end.is_reading && !matches!(input, Input::Datagram { .. }) {
            self.flying.push((index, input));
            return None;
        }
        end.is_open = !matches!(input, Input::Closed { .. });
        Some((end.route.from, input))
    }

    /// Does what the node in `step` would have done.
    pub(crate) fn perform(&mut self, step: &Step) {
        let route = Route::from(step.route);
        self.caller = route.from;
        if step.act == Act::Dial {
            let protocol = if route.from < CLIENTS { Protocol::Server } else { Protocol::Client };
            self.dial(&address(route.to), protocol);
        }
        let Some(end) = self.end_of(route) else { return };
        let conn = ConnId(end as u64);
        match step.act {
            Act::Frame => {
                let mut frame = Vec::new();
                put_frame(&mut frame, |out| out.extend(&step.body));
                self.write(conn, &frame);
            }
            Act::Bytes => self.write(conn, &step.body),
            Act::Side => self.write_side(conn, step.body.clone().into()),
            Act::Datagram => self.send_datagram(conn, step.body.clone().into()),
            Act::Close => self.close(conn),
            Act::Stall => self.ends[end ^ 1].backlog_bytes = step.body.len() << 18,
            Act::Dial | Act::Wait | Act::Sleep => {}
        }
    }

    /// Breaks every connection of `node`, and tells both ends.
    pub(crate) fn sever(&mut self, node: usize) {
        for index in 0..self.ends.len() {
            let End { route, is_open, .. } = self.ends[index];
            if is_open && (route.from == node || route.to == node) {
                let conn = ConnId(index as u64);
                self.flying.push((index, Input::Closed { conn, reason: "severed".into() }));
            }
        }
    }

    fn end_of(&self, Route { from, to, is_dialler }: Route) -> Option<usize> {
        if is_dialler { self.newest[from][to] } else { Some(self.newest[to][from]? + 1) }
    }

    fn record(&mut self, conn: ConnId, act: Act, body: &[u8]) {
        let End { route, is_open, .. } = self.ends[conn.0 as usize];
        let is_newest = is_open && self.end_of(route) == Some(conn.0 as usize);
        if let Some(steps) = self.recording.as_mut().filter(|_| is_newest) {
            steps.push(Step { act, route: route.into(), body: body.to_vec() });
        }
    }

    fn send(&mut self, conn: ConnId, input: impl FnOnce(ConnId) -> Input) {
        if self.ends[conn.0 as usize].is_open {
            self.flying.push((conn.0 as usize ^ 1, input(ConnId(conn.0 ^ 1))));
        }
    }
}

impl Net for Wires {
    fn dial(&mut self, target: &Address, protocol: Protocol) -> ConnId {
        let (from, index) = (self.caller, self.ends.len());
        let listener = (0..CLIENTS).find(|&node| address(node) == *target);
        let to = listener.unwrap_or(from);
        let end = |route, is_open| End { route, is_open, is_reading: true, backlog_bytes: 0 };
        self.ends.push(end(Route { from, to, is_dialler: true }, true));
        self.ends.push(end(Route { from: to, to: from, is_dialler: false }, listener.is_some()));
        let conn = ConnId(index as u64);
        if listener.is_some() {
            self.newest[from][to] = Some(index);
            self.record(conn, Act::Dial, &[]);
            self.flying.push((index, Input::Connected { conn }));
            let remote = ([127, 0, 0, 1], 1).into();
            self.send(conn, |conn| Input::Accepted { conn, protocol, remote });
        }
        conn
    }

    fn write(&mut self, conn: ConnId, bytes: &[u8]) {
        let mut frames = Reader::new(bytes);
        while self.recording.is_some()
            && let Some(body) = frames.frame().expect("nodes write whole frames")
        {
            self.record(conn, Act::Frame, body);
        }
        self.send(conn, |conn| Input::Stream { conn, bytes: Bytes::copy_from_slice(bytes) });
    }

    fn write_side(&mut self, conn: ConnId, bytes: Bytes) {
        self.record(conn, Act::Side, &bytes);
        self.send(conn, |conn| Input::Side { conn, bytes });
    }

    fn send_datagram(&mut self, conn: ConnId, bytes: Bytes) {
        self.record(conn, Act::Datagram, &bytes);
        self.send(conn, |conn| Input::Datagram { conn, bytes });
    }

    fn datagram_bytes_max(&mut self, _: ConnId) -> usize {
        1160
    }

    fn backlog_bytes(&self, conn: ConnId) -> usize {
        self.ends[conn.0 as usize].backlog_bytes
    }

    fn set_reading(&mut self, conn: ConnId, reading: bool) {
        self.ends[conn.0 as usize].is_reading = reading;
    }

    fn close(&mut self, conn: ConnId) {
        self.record(conn, Act::Close, &[]);
        self.send(conn, |conn| Input::Closed { conn, reason: "closed".into() });
        self.ends[conn.0 as usize].is_open = false;
    }

    fn abort(&mut self, conn: ConnId) {
        self.close(conn);
    }

    fn load(&self) -> Load {
        Load::default()
    }
}
