//! What one client has heard, from whom, and how long it heard nothing.

use std::collections::hash_map::Entry;
use std::ops::Range;

use vast_core::collections::Map;

/// The deliveries from one publisher.
#[derive(Clone, Copy)]
pub(super) struct Pair {
    pub(super) last_tick: u32,
    /// Bit n stands for the tick that is n before the last.
    seen: u32,
    /// Its object has entered the view, and not left.
    pub(super) is_held: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Order {
    Newest,
    Overtaken,
    Repeated,
    /// Overtaken by so many that it cannot be told from a repeat.
    Unknown,
}

pub(super) struct Listener {
    pub(super) client: u32,
    pub(super) reach: f32,
    pub(super) pairs: Map<u32, Pair>,
    pub(super) silences: Silences,
    /// The last run of ticks in which it could not tell the server where it was.
    pub(super) unreported_ticks: Range<u32>,
}

impl Listener {
    pub(super) fn new(client: u32, reach: f32) -> Self {
        Self {
            client,
            reach,
            pairs: Map::default(),
            silences: Silences::default(),
            unreported_ticks: 0..0,
        }
    }

    /// The moves that the server may not have been told of when `tick` was published.
    pub(super) fn unreported_moves(&self, tick: u32, slack_ticks: u32) -> u32 {
        let Range { start, end } = self.unreported_ticks;
        if (start..end + slack_ticks).contains(&tick) { (tick + 1).min(end) - start } else { 0 }
    }

    #[inline]
    pub(super) fn hear(&mut self, publisher: u32, tick: u32) -> Order {
        let pair = match self.pairs.entry(publisher) {
            Entry::Occupied(pair) => pair.into_mut(),
            Entry::Vacant(place) => {
                place.insert(Pair { last_tick: tick, seen: 1, is_held: false });
                return Order::Newest;
            }
        };
        if tick > pair.last_tick {
            pair.seen = pair.seen.checked_shl(tick - pair.last_tick).unwrap_or(0) | 1;
            pair.last_tick = tick;
            return Order::Newest;
        }
        let Some(bit) = 1u32.checked_shl(pair.last_tick - tick) else { return Order::Unknown };
        let order = if pair.seen & bit == 0 { Order::Overtaken } else { Order::Repeated };
        pair.seen |= bit;
        order
    }
}

/// The longest silence in each of the last three periods between samples of the view.
#[derive(Default)]
pub(super) struct Silences {
    heard_micros: Option<u64>,
    /// Newest first.
    longest_micros: [u64; 3],
    handoffs: [bool; 3],
}

impl Silences {
    #[inline]
    pub(super) fn hear(&mut self, now_micros: u64) {
        if let Some(before) = self.heard_micros.replace(now_micros) {
            self.longest_micros[0] = self.longest_micros[0].max(now_micros.saturating_sub(before));
        }
    }

    /// Called while nobody is near, when a silence is not the server's doing.
    pub(super) fn excuse(&mut self) {
        self.heard_micros = None;
    }

    pub(super) fn hand_off(&mut self) {
        self.handoffs[0] = true;
    }

    /// Ends a period. Gives the longest silence of the last three, and whether the middle one had a
    /// handoff. Gives `None` if nothing was heard, or if only the first or the last had a handoff.
    pub(super) fn end_period(&mut self) -> Option<(u64, bool)> {
        let ([newest, middle, oldest], handoffs) = (self.longest_micros, self.handoffs);
        self.longest_micros = [0, newest, middle];
        self.handoffs = [false, handoffs[0], handoffs[1]];
        let longest = newest.max(middle).max(oldest);
        (longest > 0 && (handoffs[1] || handoffs == [false; 3])).then_some((longest, handoffs[1]))
    }
}
