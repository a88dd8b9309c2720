//! Who may connect, and how fast.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::{IpAddr, Ipv6Addr};

use quinn_proto::Incoming;
use vast_core::io::ConnId;

/// With this many handshakes waiting or under way, a newcomer must first prove its address. So
/// forged packets cost at most this many signatures per handshake timeout.
const UNPROVEN_HANDSHAKES_MAX: usize = 64;

/// Limits on incoming connections. Servers of the cluster count only as handshakes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Guards {
    /// Handshakes under way. One more ends the oldest, so that stalled ones shut nobody out.
    pub handshakes_max: u32,
    /// Clients' connections.
    pub connections_max: u32,
    /// Clients' connections from one IPv4 address or IPv6 /64.
    pub connections_per_address_max: u32,
    /// What to ask the kernel for, in each direction. It drops the packets that do not fit.
    pub socket_buffer_bytes: u32,
}

impl Default for Guards {
    /// Lets a load test of 10,000 clients run from one machine, handoffs included.
    fn default() -> Self {
        Self {
            handshakes_max: 4096,
            connections_max: 50_000,
            connections_per_address_max: 20_000,
            // Holds a few flushes of thousands of clients while the thread is busy.
            socket_buffer_bytes: 4 << 20,
        }
    }
}

#[derive(Default)]
pub(crate) struct Admission {
    guards: Guards,
    /// Connection attempts that wait to be accepted. quinn's `max_incoming` bounds them.
    pub(crate) waiting: VecDeque<Incoming>,
    /// Oldest first.
    pub(crate) handshakes: BTreeSet<ConnId>,
    by_address: BTreeMap<IpAddr, u32>,
    clients: u32,
}

impl Admission {
    pub(crate) fn new(guards: Guards) -> Self {
        Self { guards, ..Self::default() }
    }

    /// Whether the dialler must first prove its address, by answering a QUIC Retry.
    pub(crate) fn needs_retry(&self, incoming: &Incoming) -> bool {
        let limit = UNPROVEN_HANDSHAKES_MAX.min(self.guards.handshakes_max as usize / 2);
        !incoming.remote_address_validated() && self.waiting.len() + self.handshakes.len() >= limit
    }

    /// The oldest handshake and a reason to end it with, if there are too many.
    pub(crate) fn evict(&mut self) -> Option<(ConnId, String)> {
        let limit = self.guards.handshakes_max;
        if self.handshakes.len() <= limit as usize {
            return None;
        }
        Some((self.handshakes.pop_first()?, refusal("handshakes_max", limit)))
    }

    /// Counts a client in, or says which limit it is past.
    pub(crate) fn admit(&mut self, address: IpAddr) -> Result<(), String> {
        let Guards { connections_max, connections_per_address_max, .. } = self.guards;
        if self.clients >= connections_max {
            return Err(refusal("connections_max", connections_max));
        }
        if self.by_address.get(&network(address)).unwrap_or(&0) >= &connections_per_address_max {
            return Err(refusal("connections_per_address_max", connections_per_address_max));
        }
        *self.by_address.entry(network(address)).or_default() += 1;
        self.clients += 1;
        Ok(())
    }

    pub(crate) fn release(&mut self, address: IpAddr) {
        if let Some(count) = self.by_address.get_mut(&network(address)) {
            self.clients -= 1;
            *count -= 1;
            if *count == 0 {
                self.by_address.remove(&network(address));
            }
        }
    }
}

fn refusal(setting: &str, limit: u32) -> String {
    format!("the server has reached its limit `{setting}` of {limit}")
}

/// What counts as one address. An IPv6 household gets a whole /64.
fn network(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        address => address,
    }
}
