//! A client's rate limits: token buckets of operations, in which costly ones count as several, and of bytes.
//!
//! Geometry is counted in tests. One test is of a point or an edge, and takes a few nanoseconds.

use std::time::Duration;

use vast_core::error::Error;
use vast_core::geometry::{Area, Shape};
use vast_core::settings::Limits;
use vast_core::time::Time;

const BURST_SECONDS: f64 = 2.0;
const TESTS_PER_OPERATION: usize = 256;
/// Moving one area in the index.
const TESTS_PER_SHIFT: usize = 64;

/// A publication counts once more, in operations and in bytes, for each so many clients that it reaches.
const RECIPIENTS_PER_COPY: u64 = 32;
/// A frame this short needs no credit of bytes: the limit on operations bounds such frames well enough.
const FREE_BYTES_MAX: usize = 64;
/// After a client has caused this many deliveries in one turn, its next operations wait for the next turn.
const DELIVERIES_PER_TURN_MAX: u64 = 16 << 10;

/// How a frame has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lane {
    Datagram,
    Stream,
    /// Bulk sends.
    Side,
}

pub(crate) struct Credit {
    /// Operations that the client may still perform. Below zero it is in debt.
    balance: f64,
    refilled_at: Time,
    per_second: f64,
    /// For each lane. Datagrams have their own, so that an upload stops no motion.
    byte_balances: [f64; 3],
    bytes_per_second: f64,
    /// The last turn in which it has caused deliveries, and how many.
    turn_deliveries: (u64, u64),
    refused_at: Time,
    pinged_at: Time,
}

impl Credit {
    pub(super) fn new(limits: &Limits, now: Time) -> Self {
        let per_second = f64::from(limits.operations_per_second_max);
        let bytes_per_second = f64::from(limits.bytes_per_second_max);
        Self {
            balance: per_second * BURST_SECONDS,
            refilled_at: now,
            per_second,
            byte_balances: [bytes_per_second * BURST_SECONDS; 3],
            bytes_per_second,
            turn_deliveries: (0, 0),
            refused_at: Time::default(),
            pinged_at: Time::default(),
        }
    }

    #[inline]
    pub(crate) fn allows_operation(&mut self, now: Time) -> bool {
        let seconds = (now - self.refilled_at).as_secs_f64();
        self.balance =
            (self.balance + seconds * self.per_second).min(self.per_second * BURST_SECONDS);
        for balance in &mut self.byte_balances {
            *balance = (*balance + seconds * self.bytes_per_second)
                .min(self.bytes_per_second * BURST_SECONDS);
        }
        self.refilled_at = now;
        self.balance >= 1.0
    }

    /// After `allows_operation`. One frame may overdraw its lane.
    #[inline]
    pub(crate) fn allows_bytes(&self, lane: Lane, frame_bytes: usize) -> bool {
        // Bulk leaves half of the operations to the other lanes.
        (lane != Lane::Side || self.balance > self.per_second)
            && (frame_bytes <= FREE_BYTES_MAX || self.byte_balances[lane as usize] > 0.0)
    }

    pub(crate) fn owes_bytes(&self) -> bool {
        [Lane::Stream, Lane::Side].iter().any(|lane| self.byte_balances[*lane as usize] <= 0.0)
    }

    /// Whether it has done no more than its share of this turn's work.
    #[inline]
    pub(crate) fn allows_work(&self, turn: u64) -> bool {
        self.turn_deliveries.0 != turn || self.turn_deliveries.1 < DELIVERIES_PER_TURN_MAX
    }

    /// For a frame that has been performed in this turn, and has reached so many clients.
    #[inline]
    pub(crate) fn charge_bytes(
        &mut self,
        lane: Lane,
        frame_bytes: usize,
        recipients: u64,
        turn: u64,
    ) {
        let copies = (recipients / RECIPIENTS_PER_COPY) as f64;
        let bytes = frame_bytes as f64 * (1.0 + copies);
        self.balance -= copies;
        self.byte_balances[lane as usize] -= bytes;
        // Bulk gets what the stream leaves.
        if lane == Lane::Stream {
            self.byte_balances[Lane::Side as usize] -= bytes;
        }
        let before = if self.turn_deliveries.0 == turn { self.turn_deliveries.1 } else { 0 };
        self.turn_deliveries = (turn, before + recipients);
    }

    /// For one operation. Long frames and new claims cost the cluster more than a plain one does.
    #[inline]
    pub(crate) fn charge(&mut self, frame_bytes: usize, claims_made: u64) {
        let extra = (frame_bytes / 1024) as f64 + 4.0 * claims_made as f64;
        self.balance -= 1.0 + extra.min(self.per_second * BURST_SECONDS);
    }

    /// For geometry that an operation has caused.
    #[inline]
    pub(crate) fn charge_tests(&mut self, tests: usize) {
        self.balance -= (tests / TESTS_PER_OPERATION) as f64;
    }

    /// For taking its subscriptions and watches along on a move.
    #[inline]
    pub(crate) fn charge_move(&mut self, areas: usize) {
        self.charge_tests(areas * TESTS_PER_SHIFT);
    }

    /// Checks an area, and charges for that and for matching it against other polygons.
    #[inline]
    pub(crate) fn check_area(&mut self, area: &Area, limits: &Limits) -> Result<(), Error> {
        let vertices_max = limits.polygon_vertices_max as usize;
        self.charge_tests(vertices(area).min(vertices_max).saturating_pow(2).saturating_mul(4));
        Ok(area.check(vertices_max)?)
    }

    #[inline]
    pub(crate) fn balance(&self) -> f64 {
        self.balance
    }

    /// Undoes the charges of an operation that must be tried again. It pays when it is done.
    pub(crate) fn refund_to(&mut self, balance: f64) {
        self.balance = balance;
    }

    /// Whether to tell the client that it is over its limit. At most once a second, so that refusals do
    /// not become a flood of their own.
    pub(crate) fn allows_refusal(&mut self, now: Time) -> bool {
        restart_if_over(&mut self.refused_at, Duration::from_secs(1), now)
    }

    /// Each answer to a ping is a packet of its own, so their rate is limited too.
    pub(crate) fn allows_ping(&mut self, now: Time) -> bool {
        restart_if_over(&mut self.pinged_at, Duration::from_millis(10), now)
    }
}

fn restart_if_over(started_at: &mut Time, pause: Duration, now: Time) -> bool {
    let is_over = now - *started_at >= pause;
    if is_over {
        *started_at = now;
    }
    is_over
}

/// Zero for any shape but a polygon.
#[inline]
pub(crate) fn vertices(area: &Area) -> usize {
    match area.shape() {
        Shape::Polygon(vertices) => vertices.len(),
        _ => 0,
    }
}
