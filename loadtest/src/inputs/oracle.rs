//! Judges the inputs that the game server is given. Each names its sender and its tick.

use std::collections::BTreeSet;
use std::sync::Arc;

use vast_core::time::Time;

use crate::oracle::read_stamp;
use crate::plan::Plan;
use crate::tally::{Interval, Tally};

#[derive(Clone, Default)]
struct Controller {
    next_tick: u32,
    /// The earlier ticks whose input has not come.
    skipped: BTreeSet<u32>,
}

pub(super) struct InputOracle {
    plan: Arc<Plan>,
    pub(super) start: Time,
    controllers: Vec<Controller>,
    pub(super) tally: Tally,
}

impl InputOracle {
    /// Only the game server's expects anything: an input of every client in every tick.
    pub(super) fn new(plan: Arc<Plan>, is_game_server: bool) -> Self {
        let clients = if is_game_server { plan.clients } else { 0 };
        let mut intervals = vec![Interval::default(); plan.intervals()];
        for interval in plan.window.clone().filter_map(|tick| plan.interval_of(tick)) {
            intervals[interval].counts.expected += u64::from(clients);
        }
        let tally = Tally { intervals, threads: 1, ..Tally::default() };
        let controllers = vec![Controller::default(); clients as usize];
        Self { plan, start: Time::default(), controllers, tally }
    }

    /// Judges an input that came for the avatar of `client`.
    pub(super) fn deliver(&mut self, now: Time, client: u32, payload: &[u8]) {
        let Self { plan, tally, controllers, start } = self;
        let is_whole = payload.len() == plan.scenario.traffic.payload_bytes.0 as usize;
        let stamp = read_stamp(payload)
            .filter(|&(sender, tick)| is_whole && sender == client && tick < plan.end_tick);
        let Some(((_, tick), controller)) = stamp.zip(controllers.get_mut(client as usize)) else {
            return tally.mishaps.unexpected += 1;
        };
        if controller.skipped.remove(&tick) {
            return tally.mishaps.reordered += 1;
        } else if tick < controller.next_tick {
            return tally.mishaps.duplicates += 1;
        }
        controller.skipped.extend(controller.next_tick..tick);
        controller.next_tick = tick + 1;
        let Some(interval) = plan.interval_of(tick) else { return };
        let due_micros = start.as_micros() + plan.due_micros(client, tick);
        let latency_micros = now.as_micros().saturating_sub(due_micros);
        tally.intervals[interval].latency.record(latency_micros);
        if latency_micros > u64::from(plan.patience_ticks) * plan.period_micros {
            tally.mishaps.late += 1;
        } else {
            tally.intervals[interval].counts.required += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::oracle::stamp;
    use crate::scenario::{Count, Scenario, Source};

    #[test]
    fn a_lost_late_repeated_overtaken_or_misdirected_input_is_counted_as_such() {
        let scenario = Source::find("inputs").unwrap().parse().unwrap();
        let plan = Arc::new(Plan::new(Scenario { clients: Count(2), ..scenario }).unwrap());
        let mut oracle = InputOracle::new(plan.clone(), true);
        let mut deliver = |avatar, tick: u32, millis| {
            let (mut payload, tick) = ([0; 8], plan.window.start + tick);
            stamp(&mut payload, 0, tick);
            let now = Time::default() + plan.time_of(tick) + Duration::from_millis(millis);
            oracle.deliver(now, avatar, &payload);
        };
        for tick in [0, 1, 1, 3, 2, 2, 5] {
            deliver(0, tick, 40);
        }
        deliver(1, 6, 40);
        deliver(0, 7, 4000);

        let (total, mishaps) = (oracle.tally.total(), oracle.tally.mishaps);
        assert_eq!([total.counts.expected, total.counts.required], [2 * 600, 4]);
        assert_eq!(
            [mishaps.duplicates, mishaps.reordered, mishaps.unexpected, mishaps.late],
            [2, 1, 1, 1]
        );
        assert!((40.0..40.4).contains(&total.latency.millis().p50));
    }
}
