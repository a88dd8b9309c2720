//! Runs bots, and measures what they experience. They share a process, so the truth is at hand.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::{Duration, Instant};

use hdrhistogram::Histogram;
use serde_json::{Value, json};
use tokio::task::{JoinSet, spawn_local};
use tokio::time::{MissedTickBehavior, interval_at};
use vast_client::{Error, Handle, Point};

use crate::bot::Bot;
use crate::game::{Game, Heading, RANGE, TICK, step};

/// Joining is not measured.
const WARM_UP: Duration = Duration::from_secs(3);
const TICKS_PER_SAMPLE: u32 = 10;
const FAILURES_SHOWN: u64 = 20;

/// Histograms hold thousandths.
struct Tally {
    truth: BTreeMap<String, (Point, Heading, Instant)>,
    measure_from: Instant,
    round_trips: Histogram<u64>,
    errors: Histogram<u64>,
    in_range: u64,
    in_range_unseen: u64,
    in_sight: u64,
    samples: u64,
    hits_landed: u64,
    hits_failed: u64,
    first_failures: Vec<String>,
    hits_taken: u64,
}

pub(crate) async fn run(players: Vec<(Game, Bot)>, duration: Duration) -> anyhow::Result<Value> {
    let (started, count) = (Instant::now(), players.len());
    let tally = Rc::new(RefCell::new(Tally {
        truth: BTreeMap::new(),
        measure_from: started + WARM_UP.min(duration / 2),
        round_trips: Histogram::new(3)?,
        errors: Histogram::new(3)?,
        in_range: 0,
        in_range_unseen: 0,
        in_sight: 0,
        samples: 0,
        hits_landed: 0,
        hits_failed: 0,
        first_failures: Vec::new(),
        hits_taken: 0,
    }));
    let handles: Vec<_> = players.iter().map(|(game, _)| game.client.handle()).collect();
    let mut tasks = JoinSet::new();
    for (index, (game, bot)) in players.into_iter().enumerate() {
        let first_tick = started + TICK.mul_f64(index as f64 / count as f64);
        tasks.spawn_local(play(game, bot, first_tick, tally.clone()));
    }
    tokio::select! {
        Some(ended) = tasks.join_next() => ended??,
        _ = tokio::signal::ctrl_c() => {}
        () = tokio::time::sleep(duration) => {}
    }
    let report = tally.borrow().report(count);
    tasks.abort_all();
    for leaving in handles.iter().map(Handle::leave).collect::<Vec<_>>() {
        leaving.await?;
    }
    Ok(report)
}

async fn play(
    mut game: Game,
    mut bot: Bot,
    first_tick: Instant,
    tally: Rc<RefCell<Tally>>,
) -> Result<(), Error> {
    let (mut ticks, mut count) = (interval_at(first_tick.into(), TICK), 0);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
    loop {
        tokio::select! {
            Some(event) = game.client.next() => game.handle(event)?,
            _ = ticks.tick() => {
                let (input, sent_at) = (bot.decide(&game), Instant::now());
                for hit in game.client.handle().batch(|| game.tick(input))? {
                    let tally = tally.clone();
                    spawn_local(async move {
                        let failure = hit.await.err();
                        tally.borrow_mut().note_hit(sent_at, failure);
                    });
                }
                count += 1;
                tally.borrow_mut().observe(&mut game, sent_at, count % TICKS_PER_SAMPLE == 0);
            }
        }
    }
}

impl Tally {
    fn note_hit(&mut self, sent_at: Instant, failure: Option<Error>) {
        let is_landed = failure.is_none();
        if let Some(error) = failure.filter(|_| self.hits_failed < FAILURES_SHOWN) {
            self.first_failures.push(format!("{:?}: {error}", error.kind()));
        }
        *if is_landed { &mut self.hits_landed } else { &mut self.hits_failed } += 1;
        if is_landed && sent_at >= self.measure_from {
            _ = self.round_trips.record(sent_at.elapsed().as_micros() as u64);
        }
    }

    fn observe(&mut self, game: &mut Game, ticked_at: Instant, takes_sample: bool) {
        let (me, here) = (format!("{}/status", game.client.name()), game.client.position());
        self.hits_taken += u64::from(std::mem::take(&mut game.hits_taken));
        self.truth.insert(me.clone(), (here, game.velocity, ticked_at));
        if !takes_sample || ticked_at < self.measure_from {
            return;
        }
        let (now, time, objects) = (Instant::now(), game.client.time(), game.client.objects());
        let seen: BTreeMap<_, _> = objects.iter().map(|it| (it.name().as_str(), it)).collect();
        self.samples += 1;
        self.in_sight += objects.len() as u64;
        for (name, &(at, velocity, since)) in self.truth.iter().filter(|(name, _)| **name != me) {
            let (truth, seen) =
                (step(at, velocity, (now - since).as_secs_f64()), seen.get(name.as_str()));
            if let Some(object) = seen {
                _ = self.errors.record((object.predicted_at(time).distance(truth) * 1000.0) as u64);
            }
            if here.distance(truth) <= RANGE {
                self.in_range += 1;
                self.in_range_unseen += u64::from(seen.is_none());
            }
        }
    }

    fn report(&self, bots: usize) -> Value {
        let spread = |it: &Histogram<u64>| {
            let [p50, p99, max] =
                [0.5, 0.99, 1.0].map(|share| it.value_at_quantile(share) as f64 / 1000.0);
            json!({ "samples": it.len(), "mean": it.mean().round() / 1000.0, "p50": p50, "p99": p99, "max": max })
        };
        json!({
            "bots": bots,
            "objects_in_sight": self.in_sight as f64 / self.samples as f64,
            "seen_of_those_in_range": 1.0 - self.in_range_unseen as f64 / self.in_range as f64,
            "hits": { "landed": self.hits_landed, "failed": self.hits_failed, "taken": self.hits_taken },
            "first_failures": self.first_failures,
            "hit_round_trip_ms": spread(&self.round_trips),
            "position_error": spread(&self.errors),
        })
    }
}
