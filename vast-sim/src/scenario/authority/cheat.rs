//! A modified client. It lies between a real session and the network, so it gets through handoffs and resumes.
//! It adds frames, lies in its logins, stalls handoffs, and keeps connections that its session has closed.

use std::collections::BTreeSet;

use bytes::Bytes;
use vast_core::io::{Address, ConnId, Input, Load, Net, Protocol, Room};
use vast_core::time::Time;
use vast_core::wire::client::{Down, Up};
use vast_core::wire::control;
use vast_core::wire::frame::{Reader, put_varint};

use super::forgery::Forger;

pub(super) struct Cheat {
    pub(super) forger: Forger,
    /// The connection on which it was last let in, and the epoch of that.
    home: Option<ConnId>,
    /// Those on which nothing has been written yet.
    fresh: BTreeSet<ConnId>,
    /// Those that its session knows nothing of any more.
    kept: BTreeSet<ConnId>,
    standings: Vec<Bytes>,
    /// How many frames to add in its next turn.
    pub(super) owed_frames: usize,
    /// It is to resume in its next turn, with no need.
    pub(super) wants_resume: bool,
}

impl Cheat {
    pub(super) fn new(forger: Forger) -> Self {
        let (home, fresh, kept, standings, owed_frames, wants_resume) = Default::default();
        Self { forger, home, fresh, kept, standings, owed_frames, wants_resume }
    }

    /// Learns from the `messages` in an input, and tells whether the session is to get that.
    pub(super) fn passes(&mut self, input: &Input, messages: Vec<Down>) -> bool {
        for message in messages {
            match message {
                Down::Welcome(welcome) => {
                    (self.home, self.forger.login) = (Some(input.conn()), welcome.rank.login)
                }
                Down::Attached { .. } => self.home = Some(input.conn()),
                Down::Standing { token } => self.standings.push(token),
                Down::TransferToken { token, .. } => self.forger.tokens.push(token),
                _ => {}
            }
        }
        match input {
            Input::Closed { conn, .. } => !self.kept.remove(conn),
            input => !self.kept.contains(&input.conn()),
        }
    }

    /// Sends what it owes. Gives an input for the session, if that is to think its connection lost.
    pub(super) fn act(&mut self, now: Time, net: &mut dyn Net) -> Option<Input> {
        let home = self.home?;
        for _ in 0..std::mem::take(&mut self.owed_frames) {
            let conns: Vec<_> = self.kept.iter().copied().chain([home; 2]).collect();
            let (conn, frame) = (self.forger.dice.pick(&conns)?, self.forger.frame());
            if self.forger.dice.percent(15) {
                let mut datagram = Vec::new();
                put_varint(&mut datagram, self.forger.dice.int(0..=1) as u64);
                net.send_datagram(conn, [datagram, frame].concat().into());
            } else {
                net.write(conn, &frame);
            }
            self.kept
                .iter()
                .for_each(|conn| net.write(*conn, &control::encode(&Up::Ping { sent: now })));
        }
        (std::mem::take(&mut self.wants_resume) && !self.kept.contains(&home)).then(|| {
            Tampered { cheat: self, net }.abort(home);
            Input::Closed { conn: home, reason: "a cheat".to_owned() }
        })
    }

    /// Claims another place, an older standing or none, a higher rank, or the first revision.
    fn falsify(&mut self, mut first: Up) -> Up {
        let dice = &mut self.forger.dice;
        if let Up::Locate { login, .. } | Up::Join { login, .. } = &mut first {
            login.position = dice.on_map().into();
        }
        if let Up::Join { resume, revision, options, .. } = &mut first {
            let shown = dice
                .pick(&(0..self.standings.len()).collect::<Vec<_>>())
                .filter(|_| dice.percent(75));
            options.get_or_insert_default().standing =
                shown.map(|index| self.standings[index].clone());
            resume.iter_mut().for_each(|rank| rank.resumes += dice.one_of([0, 0, 0, 1000]));
            if dice.percent(15) {
                (*revision, *options) = (None, None);
            }
        }
        first
    }
}

/// The network as a cheater's session sees it.
pub(super) struct Tampered<'a> {
    pub(super) cheat: &'a mut Cheat,
    pub(super) net: &'a mut dyn Net,
}

impl Tampered<'_> {
    fn keeps(&mut self, conn: ConnId) -> bool {
        if self.cheat.forger.dice.percent(40) {
            self.cheat.kept.insert(conn);
        }
        self.cheat.kept.contains(&conn)
    }
}

impl Net for Tampered<'_> {
    fn dial(&mut self, address: &Address, protocol: Protocol) -> ConnId {
        let conn = self.net.dial(address, protocol);
        self.cheat.fresh.insert(conn);
        conn
    }

    fn write(&mut self, conn: ConnId, bytes: &[u8]) {
        if self.cheat.fresh.remove(&conn) {
            let first = Reader::new(bytes)
                .counted()
                .and_then(control::decode)
                .expect("the session is sound");
            return self.net.write(conn, &control::encode(&self.cheat.falsify(first)));
        }
        let end = control::encode(&Up::End);
        let stalls = bytes == end && self.cheat.forger.dice.percent(20);
        if !stalls {
            self.net.write(conn, bytes);
        }
    }

    fn write_side(&mut self, conn: ConnId, bytes: Bytes) {
        self.net.write_side(conn, bytes);
    }

    fn send_datagram(&mut self, conn: ConnId, bytes: Bytes) {
        self.net.send_datagram(conn, bytes);
    }

    fn datagram_bytes_max(&mut self, conn: ConnId) -> usize {
        self.net.datagram_bytes_max(conn)
    }

    fn backlog_bytes(&self, conn: ConnId) -> usize {
        self.net.backlog_bytes(conn)
    }

    fn room(&self, conn: ConnId) -> Room {
        self.net.room(conn)
    }

    fn await_room(&mut self, conn: ConnId) {
        self.net.await_room(conn);
    }

    fn set_reading(&mut self, conn: ConnId, reading: bool) {
        self.net.set_reading(conn, reading);
    }

    fn close(&mut self, conn: ConnId) {
        if !self.keeps(conn) {
            self.net.close(conn);
        }
    }

    fn abort(&mut self, conn: ConnId) {
        if !self.keeps(conn) {
            self.net.abort(conn);
        }
    }

    fn load(&self) -> Load {
        self.net.load()
    }
}
