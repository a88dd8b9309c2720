//! What follows from a scenario: the size of the world, the ticks and the oracle's tolerances.

use std::f64::consts::PI;
use std::ops::Range;
use std::time::Duration;

use anyhow::{Result, ensure};
use rand::Rng;
use vast_core::wire::access::Input;

use crate::random::{Purpose, client_rng};
use crate::scenario::{Api, Area, FaultKind, MovementKind, Scenario, Shape, Traffic, World};

/// The crowd's channel, its objects' type, and the start of its clients' names.
pub(crate) const TOPIC: &str = "load";
/// The most points in a report's timeline.
const INTERVALS_MAX: u32 = 120;
/// How often each view is compared with the truth, as in Smith's thesis.
const VIEW_PERIOD_MICROS: u64 = 500_000;
/// Positions that a thread keeps for late deliveries: about 1 GB.
const HISTORY_MAX: u64 = 80_000_000;
/// The same for a scene: its objects, times the ticks of patience and the judged clients.
const SCENE_MEMORY_MAX: u64 = 10_000_000;

#[derive(Clone, Debug)]
pub(crate) struct Plan {
    pub(crate) scenario: Scenario,
    pub(crate) clients: u32,
    pub(crate) side: f64,
    pub(crate) period_micros: u64,
    /// The ticks that are measured. The warm-up comes before them, and the drain after.
    pub(crate) window: Range<u32>,
    pub(crate) end_tick: u32,
    pub(crate) speed: f64,
    /// How far a client walks in a tick.
    pub(crate) stride: f32,
    /// Within this distance of an area's edge, a delivery is neither required nor unexpected.
    pub(crate) band: f32,
    /// A neighbour that has been silent for more ticks than this is out of view.
    pub(crate) fresh_ticks: u32,
    /// A delivery that takes more ticks than this is lost.
    pub(crate) patience_ticks: u32,
    pub(crate) view_ticks: u32,
    pub(crate) interval_ticks: u32,
}

impl Plan {
    pub(crate) fn new(scenario: Scenario) -> Result<Self> {
        let clients = scenario.clients.0;
        let period_micros = (1e6 / scenario.traffic.rate.0).round() as u64;
        let ticks = |micros: u64| micros.div_ceil(period_micros) as u32;
        let first = ticks(scenario.warm_up.micros());
        let window = first..first + ticks(scenario.duration.micros());
        let is_still = scenario.movement.kind == MovementKind::Still;
        let speed = if is_still { 0.0 } else { scenario.movement.speed.0 };
        let round_trip_micros = scenario.network.round_trip_max().as_micros() as u64;
        let slack_micros = period_micros + scenario.oracle.tolerance.micros() + round_trip_micros;
        let side = side(&scenario);
        // The product computes in f64 and the oracle in f32.
        let rounding = 1e-6 * (side + reach_range(&scenario).end);
        let band = speed * slack_micros as f64 / 1e6 + rounding;
        let pauses = scenario.faults.iter().filter(|fault| fault.kind == FaultKind::Pause);
        let pause_micros = pauses.map(|fault| fault.duration.micros()).max().unwrap_or(0);
        let view_ticks = ticks(VIEW_PERIOD_MICROS);
        let plan = Self {
            clients,
            side,
            period_micros,
            end_tick: window.end + ticks(scenario.drain.micros()),
            speed,
            stride: (speed * period_micros as f64 / 1e6) as f32,
            band: if scenario.scene.is_some() || scenario.traffic.api == Api::Inputs {
                0.0
            } else {
                band as f32
            },
            fresh_ticks: ticks(slack_micros),
            patience_ticks: ticks(
                (scenario.oracle.patience.micros() + pause_micros).max(slack_micros),
            ),
            view_ticks,
            interval_ticks: view_ticks.max((window.end - window.start).div_ceil(INTERVALS_MAX)),
            window,
            scenario,
        };
        plan.check()?;
        plan.check_scene()?;
        plan.check_inputs()?;
        Ok(plan)
    }

    /// Refuses settings that are each right but do not fit together.
    fn check(&self) -> Result<()> {
        let Scenario { area, traffic, duration, faults, churn, oracle, cluster, .. } =
            &self.scenario;
        ensure!(!self.window.is_empty(), "`duration` must be more than zero");
        ensure!(
            area.size_max.is_none_or(|max| max.0 >= area.size.0),
            "`area.size_max` must not be less than `area.size`"
        );
        ensure!(
            f64::from(self.band) < reach_range(&self.scenario).start,
            "the oracle's band of {:.1} units covers a whole area, so nothing could be checked; \
             lower the speed, the delay or `oracle.tolerance`, or raise the rate or the area's size",
            self.band
        );
        ensure!(
            u64::from(self.patience_ticks) * 4 * u64::from(self.clients) <= HISTORY_MAX,
            "the oracle cannot remember {} ticks of {} clients; lower `oracle.patience` or the rate",
            self.patience_ticks,
            self.clients
        );
        ensure!(
            !(traffic.reliable && traffic.api != Api::Publish),
            "`reliable` applies to publications, and this scenario uses objects or inputs"
        );
        if let (Some(min), Some(max)) = (cluster.flush_interval_min, cluster.flush_interval_max) {
            ensure!(min <= max, "`flush_interval_min` must not be more than `flush_interval_max`");
        }
        if let Some(churn) = churn {
            ensure!(
                churn.online.0 > oracle.join_grace.0 * 2
                    && churn.offline.micros() >= self.period_micros,
                "`churn.online` must be over twice `oracle.join_grace` ({}), and `churn.offline` at least a tick",
                oracle.join_grace
            );
        }
        for fault in faults {
            ensure!(
                fault.at < *duration,
                "a fault at {} is past the duration, {duration}",
                fault.at
            );
            let added = faults.iter().filter(|add| add.kind == FaultKind::Add && add.at < fault.at);
            let count = (cluster.matchers.0 + cluster.spares.0) as usize + added.count();
            ensure!(
                fault.matcher.is_none_or(|index| index < count),
                "the fault at {} names a matcher that is not there; they count from 0 to {}",
                fault.at,
                count - 1
            );
        }
        Ok(())
    }

    fn check_scene(&self) -> Result<()> {
        let Scenario { scene, movement, area, traffic, churn, .. } = &self.scenario;
        let is_for_scenes = matches!(movement.kind, MovementKind::Roam | MovementKind::Tumble);
        if scene.is_none() {
            ensure!(
                !is_for_scenes && movement.speed_min.is_none(),
                "`roam`, `tumble` and `speed_min` need a scenario with a `[scene]`"
            );
            return Ok(());
        }
        ensure!(
            is_for_scenes || movement.kind == MovementKind::Still,
            "the movement of a scene must be `roam`, `tumble` or `still`"
        );
        ensure!(traffic.api == Api::Objects, "a scene needs `traffic.api = \"objects\"`");
        ensure!(
            *area == Area::default()
                && traffic.payload_bytes == Traffic::default().payload_bytes
                && churn.is_none(),
            "a scene has no area, payload or churn: its clients stay and see every object, \
             whose size is `scene.state_bytes`"
        );
        ensure!(
            movement.speed_min.is_none_or(|min| min.0 <= movement.speed.0),
            "`movement.speed_min` must not be more than the speed"
        );
        let (objects, judges) = (u64::from(self.objects()), u64::from(self.judges()));
        ensure!(
            objects * (u64::from(self.patience_ticks) + judges) <= SCENE_MEMORY_MAX,
            "the oracle cannot remember {objects} objects for {judges} clients and {} ticks; \
             lower `scene.judged_clients` or `oracle.patience`",
            self.patience_ticks
        );
        Ok(())
    }

    fn check_inputs(&self) -> Result<()> {
        let Scenario { movement, area, traffic, churn, .. } = &self.scenario;
        if traffic.api != Api::Inputs {
            return Ok(());
        }
        ensure!(
            movement.kind == MovementKind::Still && *area == Area::default() && churn.is_none(),
            "clients that send inputs have no area or churn, and their movement must be `still`"
        );
        Ok(Input::check_payload(&vec![0; traffic.payload_bytes.0 as usize])?)
    }

    /// The number of the client that moves a scene's objects or takes inputs, if one does. It follows the crowd's.
    pub(crate) fn game_server(&self) -> Option<u32> {
        if self.scenario.traffic.api == Api::Inputs {
            return Some(self.clients);
        }
        self.scenario.scene.as_ref()?.server_objects.map(|_| self.clients)
    }

    /// How many objects a scene has.
    pub(crate) fn objects(&self) -> u32 {
        let of_server = self.scenario.scene.as_ref().and_then(|scene| scene.server_objects);
        of_server.map_or(self.clients, |count| count.0)
    }

    fn judges(&self) -> u32 {
        let wanted = self.scenario.scene.as_ref().map(|scene| scene.judged_clients.0);
        wanted.map_or(self.clients, |wanted| wanted.min(self.clients))
    }

    /// Whether the oracle judges what `client` receives. Those it judges are spread evenly.
    pub(crate) fn is_judged(&self, client: u32) -> bool {
        let (judges, clients) = (u64::from(self.judges()), u64::from(self.clients));
        client < self.clients && u64::from(client) * judges % clients < judges
    }

    /// Microseconds from the start until `client` is due to act in `tick`.
    #[inline]
    pub(crate) fn due_micros(&self, client: u32, tick: u32) -> u64 {
        let phase = u64::from(client % self.clients) * self.period_micros / u64::from(self.clients);
        u64::from(tick) * self.period_micros + phase
    }

    pub(crate) fn time_of(&self, tick: u32) -> Duration {
        Duration::from_micros(u64::from(tick) * self.period_micros)
    }

    pub(crate) fn window_seconds(&self) -> f64 {
        self.time_of(self.window.end - self.window.start).as_secs_f64()
    }

    pub(crate) fn intervals(&self) -> usize {
        (self.window.end - self.window.start).div_ceil(self.interval_ticks) as usize
    }

    /// The point of the timeline that `tick` belongs to, if it is measured.
    pub(crate) fn interval_of(&self, tick: u32) -> Option<usize> {
        let is_measured = self.window.contains(&tick);
        is_measured.then(|| ((tick - self.window.start) / self.interval_ticks) as usize)
    }

    /// From the client to the edge of its area: a radius, or half a side.
    pub(crate) fn reach(&self, client: u32) -> f32 {
        let Range { start, end } = reach_range(&self.scenario);
        let share: f64 = client_rng(self.scenario.seed, client, Purpose::Area).random();
        (start + share * (end - start)) as f32
    }

    pub(crate) fn reach_max(&self) -> f32 {
        reach_range(&self.scenario).end as f32
    }
}

fn reach_range(scenario: &Scenario) -> Range<f64> {
    let area = &scenario.area;
    let scale = if area.shape == Shape::Square { 0.5 } else { 1.0 };
    area.size.0 * scale..area.size_max.unwrap_or(area.size).0 * scale
}

fn side(scenario: &Scenario) -> f64 {
    match scenario.world {
        World::Side(side) => side.0,
        World::ClientsPerArea(density) => {
            let Range { start, end } = reach_range(scenario);
            let unit = if scenario.area.shape == Shape::Square { 4.0 } else { PI };
            let mean_area = unit * (start * start + start * end + end * end) / 3.0;
            (f64::from(scenario.clients.0) * mean_area / density.0).sqrt()
        }
    }
}
