//! The figures of a run, worked out from what it recorded.

use serde::Serialize;

use super::{Measurement, Sample, ServerLog};
use crate::crowd::Sockets;
use crate::histogram::{Histogram, Percentiles};
use crate::misbehaving::MisbehaviourCounts;
use crate::plan::Plan;
use crate::scenario::Fault;
use crate::servers::{Overlay, Target};
use crate::tally::{Counts, Interval, Mishaps, Wire};

/// A generator whose sends are later than this at p99 adds enough latency to mislead.
const SEND_LAG_MILLIS_MAX: f64 = 10.0;

/// What could not be measured is `None`.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Figures {
    pub(crate) clients: u32,
    pub(crate) judged_clients: u32,
    pub(crate) duration_seconds: f64,
    pub(crate) published_per_second: f64,
    pub(crate) delivered_per_second: f64,
    pub(crate) expected: u64,
    pub(crate) lost: u64,
    pub(crate) delivery_ratio: Option<f64>,
    pub(crate) tolerance_units: f32,
    #[serde(flatten)]
    pub(crate) mishaps: Mishaps,
    pub(crate) first_problem: Option<String>,
    pub(crate) irrelevant_per_delivery: Option<f64>,
    pub(crate) latency_ms: Percentiles,
    pub(crate) near_rate: Option<f64>,
    pub(crate) far_rate: Option<f64>,
    pub(crate) near_latency_ms: Option<Percentiles>,
    pub(crate) position_error_max: Option<f64>,
    pub(crate) rotation_error_max: Option<f64>,
    pub(crate) stale_ms_max: Option<f64>,
    pub(crate) consistency: Option<f64>,
    pub(crate) neighbour_consistency: Option<f64>,
    pub(crate) drift_distance: Option<f64>,
    pub(crate) handoffs: u64,
    pub(crate) handoff_pause_ms: Option<Percentiles>,
    pub(crate) other_pause_ms: Option<Percentiles>,
    pub(crate) bytes_per_delivery: Option<f64>,
    pub(crate) downstream_bytes_per_delivery: Option<f64>,
    pub(crate) client_bytes_per_second: Option<f64>,
    pub(crate) generator: GeneratorFigures,
    pub(crate) server: Option<ServerFigures>,
    pub(crate) timeline: Vec<TimelinePoint>,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct GeneratorFigures {
    pub(crate) threads: u32,
    pub(crate) sockets: Sockets,
    pub(crate) busy: f64,
    pub(crate) send_lag_ms: Percentiles,
    pub(crate) kernel_drops: u64,
    pub(crate) was_bottleneck: bool,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct ServerFigures {
    pub(crate) cpu_cores: Option<f64>,
    /// By the matchers' own count.
    pub(crate) sent_per_second: Option<f64>,
    pub(crate) nanoseconds_per_delivery: Option<f64>,
    pub(crate) memory_bytes: Option<u64>,
    pub(crate) memory_bytes_per_client: Option<f64>,
    pub(crate) kernel_drops: u64,
    /// All bytes that clients and servers sent, divided by the bytes of one bare packet for each
    /// delivery, minus 1.
    pub(crate) overhead_ratio: Option<f64>,
    pub(crate) between_matchers: Overlay,
    pub(crate) faults: Vec<Fault>,
    pub(crate) nuisance: Option<MisbehaviourCounts>,
}

/// One interval, by the time of its end.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct TimelinePoint {
    pub(crate) seconds: f64,
    pub(crate) delivered_per_second: f64,
    pub(crate) delivery_ratio: Option<f64>,
    pub(crate) consistency: Option<f64>,
    pub(crate) p50_ms: Option<f64>,
    pub(crate) p99_ms: Option<f64>,
    pub(crate) handoffs_per_second: f64,
    pub(crate) server_cpu_cores: Option<f64>,
    pub(crate) server_memory_bytes: Option<u64>,
    pub(crate) clients_by_matcher: Vec<u32>,
}

fn ratio(part: f64, whole: f64) -> Option<f64> {
    (whole > 0.0).then(|| part / whole)
}

fn delivered(counts: &Counts) -> f64 {
    counts.required as f64 + counts.optional as f64
}

fn percentiles(histogram: &Histogram) -> Option<Percentiles> {
    (!histogram.is_empty()).then(|| histogram.millis())
}

fn memory_bytes(sample: &Sample) -> Option<u64> {
    Some(sample.usage.memory_bytes).filter(|&bytes| bytes > 0)
}

fn cpu_cores(from: &Sample, to: &Sample) -> Option<f64> {
    memory_bytes(to)?;
    ratio(
        to.usage.cpu_micros.saturating_sub(from.usage.cpu_micros) as f64 / 1e6,
        to.seconds - from.seconds,
    )
}

impl Figures {
    pub(super) fn new(plan: &Plan, run: &Measurement) -> Self {
        let (tally, seconds) = (&run.tally, plan.window_seconds());
        let Interval { counts, latency } = tally.total();
        let own = || run.shards.iter().flat_map(|shard| shard.clients(plan.clients));
        let (clients, judged) = (own().count(), own().filter(|it| plan.is_judged(*it)).count());
        // The judged clients stand for all.
        let scale = ratio(clients as f64, judged as f64).unwrap_or(0.0);
        let (delivered, wire, send_lag_ms) =
            (delivered(&counts) * scale, &tally.wire, tally.send_lag.millis());
        let scene = Some(&tally.scene).filter(|_| plan.scenario.scene.is_some() && judged > 0);
        let seen = counts.neighbours_seen as f64;
        Self {
            clients: clients as u32,
            judged_clients: judged as u32,
            duration_seconds: seconds,
            published_per_second: counts.published as f64 / seconds,
            delivered_per_second: delivered / seconds,
            expected: counts.expected,
            lost: counts.expected.saturating_sub(counts.required),
            delivery_ratio: ratio(counts.required as f64, counts.expected as f64),
            tolerance_units: plan.band,
            mishaps: tally.mishaps,
            first_problem: tally.first_problem.clone(),
            irrelevant_per_delivery: ratio(counts.irrelevant as f64, delivered),
            latency_ms: latency.millis(),
            near_rate: tally.scene.near_rates.worst_percentile(),
            far_rate: tally.scene.far_rates.worst_percentile(),
            near_latency_ms: percentiles(&tally.scene.near_latency),
            position_error_max: scene.map(|it| it.position_error_max),
            rotation_error_max: scene.map(|it| it.rotation_error_max),
            stale_ms_max: scene.map(|it| it.stale_micros_max as f64 / 1e3),
            consistency: ratio(counts.views_exact as f64, counts.views as f64),
            neighbour_consistency: ratio(seen, counts.neighbours as f64 + counts.ghosts as f64),
            drift_distance: ratio(counts.drift_millionths as f64 / 1e6, seen),
            handoffs: counts.handoffs,
            handoff_pause_ms: percentiles(&tally.handoff_pauses),
            other_pause_ms: percentiles(&tally.other_pauses),
            bytes_per_delivery: ratio(
                wire.received_with_headers() + wire.sent_with_headers(),
                delivered,
            ),
            downstream_bytes_per_delivery: ratio(wire.received_with_headers(), delivered),
            client_bytes_per_second: ratio(wire.received_with_headers(), clients as f64 * seconds),
            generator: GeneratorFigures {
                threads: tally.threads,
                sockets: if run.target == Target::Vast { run.sockets } else { Sockets::Own },
                busy: tally.busy_max,
                send_lag_ms,
                kernel_drops: wire.kernel_drops,
                was_bottleneck: send_lag_ms.p99 > SEND_LAG_MILLIS_MAX || wire.kernel_drops > 0,
            },
            server: run
                .servers
                .as_ref()
                .and_then(|log| ServerFigures::new(plan, run, log, delivered)),
            timeline: timeline(plan, run, scale),
        }
    }
}

impl ServerFigures {
    fn new(plan: &Plan, run: &Measurement, log: &ServerLog, delivered: f64) -> Option<Self> {
        let (first, last) = (log.samples.first()?, log.samples.last()?);
        let fullest = log.samples.iter().max_by_key(|sample| sample.usage.memory_bytes)?;
        let grown =
            fullest.usage.matcher_memory_bytes.saturating_sub(log.idle.matcher_memory_bytes);
        let wire = last.usage.wire.since(&first.usage.wire);
        let sent = wire.sent_with_headers() + run.tally.wire.sent_with_headers();
        let packet_bytes = f64::from(plan.scenario.traffic.payload_bytes.0) + Wire::HEADER_BYTES;
        let cost = ratio(sent, delivered * packet_bytes).filter(|_| {
            run.target == Target::Vast
                && plan.scenario.scene.is_none()
                && plan.game_server().is_none()
        });
        let counted = last.usage.deliveries.saturating_sub(first.usage.deliveries) as f64;
        let sent_per_second = ratio(counted, last.seconds - first.seconds).filter(|it| *it > 0.0);
        // A matcher counts repeats and what is lost too, and the clients' count may be of a sample.
        let per_second =
            (delivered / plan.window_seconds()).min(sent_per_second.unwrap_or(f64::MAX));
        let cpu_cores = cpu_cores(first, last);
        Some(Self {
            cpu_cores,
            sent_per_second,
            nanoseconds_per_delivery: cpu_cores.and_then(|cores| ratio(cores * 1e9, per_second)),
            memory_bytes: memory_bytes(fullest),
            memory_bytes_per_client: memory_bytes(fullest)
                .map(|_| grown as f64 / f64::from(plan.clients)),
            kernel_drops: wire.kernel_drops,
            overhead_ratio: cost.map(|cost| cost - 1.0),
            between_matchers: last.usage.overlay.since(&first.usage.overlay),
            faults: log.faults.clone(),
            nuisance: log.nuisance,
        })
    }
}

fn timeline(plan: &Plan, run: &Measurement, scale: f64) -> Vec<TimelinePoint> {
    let samples = run.servers.as_ref().map_or(&[][..], |log| &log.samples);
    let step = plan.time_of(plan.interval_ticks).as_secs_f64();
    let point = |(index, Interval { counts, latency }): (usize, &Interval)| {
        let seconds = (step * (index + 1) as f64).min(plan.window_seconds());
        let (length, latency) = (seconds - step * index as f64, percentiles(latency));
        let (before, after) = (samples.get(index), samples.get(index + 1));
        TimelinePoint {
            seconds,
            delivered_per_second: delivered(counts) * scale / length,
            delivery_ratio: ratio(counts.required as f64, counts.expected as f64),
            consistency: ratio(counts.views_exact as f64, counts.views as f64),
            p50_ms: latency.map(|it| it.p50),
            p99_ms: latency.map(|it| it.p99),
            handoffs_per_second: counts.handoffs as f64 / length,
            server_cpu_cores: before
                .zip(after)
                .and_then(|(before, after)| cpu_cores(before, after)),
            server_memory_bytes: after.and_then(memory_bytes),
            clients_by_matcher: after.map(|it| it.usage.clients.clone()).unwrap_or_default(),
        }
    };
    run.tally.intervals.iter().take(plan.intervals()).enumerate().map(point).collect()
}
