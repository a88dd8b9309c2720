//! A client without the SDK. It speaks revision 1, sends what the SDK would refuse to, and writes down every
//! answer.

use std::time::Duration;

use vast_core::io::{Address, ConnId, Input, Net, Node, Protocol};
use vast_core::settings::FRAME_BYTES_MAX;
use vast_core::time::Time;
use vast_core::wire::client::{Down, Up};
use vast_core::wire::frame::Deframer;
use vast_core::wire::{control, hot};

use crate::history::{Expected, RawLog, payload};
use crate::network::{HostId, Network};

/// The request of the flush behind a script. When it is answered, the client leaves.
const LAST_REQUEST: u64 = u64::MAX;
const TICK: Duration = Duration::from_millis(500);
/// Time for the matcher to perform all that was sent, before a client that does not read begins to.
const STALLED_TICKS: u32 = 6;
const PATIENCE: Duration = Duration::from_secs(20);

/// What a raw client does.
#[derive(Clone, Debug)]
pub struct Script {
    /// What it tries, for the text of a failure.
    pub attempt: String,
    /// The frames that it sends at once.
    pub login: Vec<u8>,
    /// The frames that it sends once it is let in.
    pub frames: Vec<u8>,
    /// What it is owed.
    pub expected: Expected,
}

pub(super) struct RawClient {
    host: HostId,
    address: Address,
    script: Script,
    conn: Option<ConnId>,
    deframer: Deframer,
    replies: Vec<Down>,
    deliveries: usize,
    /// The indices of the messages that it has got in this turn.
    heard: Vec<usize>,
    leave_at: Option<Time>,
    tick_at: Time,
    give_up_at: Time,
    /// While it does not read: for how many ticks all that it wrote has been taken.
    stalled_ticks: Option<u32>,
    has_ended: bool,
}

impl RawClient {
    pub(super) fn new(host: HostId, now: Time, address: Address, script: Script) -> Self {
        Self {
            host,
            address,
            script,
            conn: None,
            deframer: Deframer::default(),
            replies: Vec::new(),
            deliveries: 0,
            heard: Vec::new(),
            leave_at: None,
            tick_at: now + TICK,
            give_up_at: now + PATIENCE,
            stalled_ticks: None,
            has_ended: false,
        }
    }

    pub(super) fn has_ended(&self) -> bool {
        self.has_ended
    }

    /// Gives it a turn, and fills in `log` when it ends.
    pub(super) fn run(&mut self, network: &mut Network, log: &mut RawLog) {
        network.run(self.host, self);
        log.heard.extend(self.heard.drain(..).map(|index| (network.now(), index)));
        if let Some(conn) = self.conn.filter(|_| self.has_ended) {
            tracing::info!(replies = ?self.replies, self.deliveries, "ended");
            (log.replies, log.deliveries) = (std::mem::take(&mut self.replies), self.deliveries);
            (log.span.to, log.backlog_bytes_max) =
                (network.now(), network.peer_backlog_bytes_max(conn));
            network.exit(self.host);
        }
    }

    fn on_reply(&mut self, now: Time, reply: Down, conn: ConnId, net: &mut dyn Net) {
        match reply {
            Down::Welcome(_) => {
                net.write(conn, &self.script.frames);
                match self.script.expected {
                    Expected::Messages(stay) => self.leave_at = Some(now + stay),
                    _ => net.write(conn, &control::encode(&Up::Flush { request: LAST_REQUEST })),
                }
                if matches!(self.script.expected, Expected::Overflow(_)) {
                    net.set_reading(conn, false);
                    self.stalled_ticks = Some(0);
                }
            }
            Down::Handoff { .. } => net.write(conn, &control::encode(&Up::Stay)),
            // A link that breaks elsewhere can fail the flush, which says nothing about the script.
            Down::Done { request: LAST_REQUEST } | Down::Failed { request: LAST_REQUEST, .. } => {
                return net.write(conn, &control::encode(&Up::Leave));
            }
            _ => {}
        }
        self.replies.push(reply);
    }
}

impl Node for RawClient {
    fn handle(&mut self, now: Time, input: Input, net: &mut dyn Net) {
        match input {
            Input::Stream { conn, bytes } => {
                self.deframer.push(&bytes);
                while let Some(body) =
                    self.deframer.next(FRAME_BYTES_MAX).expect("a server broke the framing")
                {
                    if hot::is_hot(&body) {
                        self.deliveries += 1;
                        if let Ok(Some(hot::Down::Message { payload, .. })) =
                            hot::Down::decode(&body)
                        {
                            self.heard.extend(payload::read(payload).map(|label| label.0));
                        }
                    } else {
                        self.on_reply(
                            now,
                            control::decode(&body).expect("a server sent nonsense"),
                            conn,
                            net,
                        );
                    }
                }
            }
            // It sends no ping that would be answered, so this can only be a message or an update.
            Input::Datagram { .. } => self.deliveries += 1,
            Input::Side { .. } => panic!("a client of revision 1 was sent a side stream"),
            Input::Closed { .. } => self.has_ended = true,
            _ => {}
        }
    }

    fn turn(&mut self, now: Time, net: &mut dyn Net) {
        let conn = *self.conn.get_or_insert_with(|| {
            let conn = net.dial(&self.address, Protocol::Client);
            net.write(conn, &self.script.login);
            conn
        });
        if now < self.tick_at {
            return;
        }
        self.tick_at = now + TICK;
        if self.leave_at.take_if(|at| now >= *at).is_some() {
            net.write(conn, &control::encode(&Up::Flush { request: LAST_REQUEST }));
        }
        if now >= self.give_up_at {
            self.has_ended = true;
            net.abort(conn);
        } else if matches!(self.replies.first(), Some(Down::Welcome(_))) {
            // On the stream a ping only keeps the session alive.
            let has_sent_all = net.backlog_bytes(conn) == 0;
            net.write(conn, &control::encode(&Up::Ping { sent: now }));
            self.stalled_ticks = self
                .stalled_ticks
                .map(|ticks| ticks + u32::from(has_sent_all))
                .filter(|&ticks| ticks < STALLED_TICKS);
            net.set_reading(conn, self.stalled_ticks.is_none());
        }
    }

    fn deadline(&self) -> Option<Time> {
        (!self.has_ended).then_some(self.tick_at)
    }
}
