//! The delay that the matcher measures for each batch, in virtual time.

use std::time::Duration;

use bytes::Bytes;
use vast_core::geometry::Area;
use vast_core::io::ConnId;
use vast_core::wire::client::Up;
use vast_core::wire::hot::{self, Update};
use vast_core::wire::object::Object;
use vast_matcher::MatcherSettings;

use crate::bench::{Bench, name};
use crate::effort::watch;
use crate::{chat, listener, object, publication};

/// Ann, and Bob who hears and watches everything, on a matcher that sends a batch every 100 ms.
fn scene() -> (Bench, ConnId, ConnId) {
    let (flush_interval_min, flush_interval_max) = (millis(100), millis(100));
    let mut bench = Bench::new(MatcherSettings {
        flush_interval_min,
        flush_interval_max,
        ..Default::default()
    });
    let (ann, bob) = (bench.join("any", "ann"), listener(&mut bench, "any", "bob"));
    bench.say(bob, &watch(1));
    run(&mut bench, 500);
    (bench, ann, bob)
}

fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

fn run(bench: &mut Bench, count: u64) {
    (0..count).for_each(|_| bench.wait(millis(1)));
}

/// The milliseconds measured since the last call, shortest first.
fn delays(bench: &mut Bench) -> Vec<f64> {
    let histogram = bench.matcher.take_delivery_delays();
    histogram.means_micros().flat_map(|(mean, count)| vec![mean / 1e3; count as usize]).collect()
}

/// The first thing sent leaves at once. The next two come 30 and 80 ms later, and share a batch.
#[track_caller]
fn assert_batched(bench: &mut Bench, mut send: impl FnMut(&mut Bench, u64)) {
    for (number, pause) in [(1, 30), (2, 50), (3, 2000)] {
        send(bench, number);
        run(bench, pause);
    }
    assert_eq!(delays(bench), [0.0, 70.0]);
}

#[test]
fn a_batch_of_messages_counts_once_with_the_wait_of_its_oldest() {
    let (mut bench, ann, _) = scene();
    assert_batched(&mut bench, |bench, _| bench.write(ann, &chat(b"hi")));
    let unreliable = publication(false, "chat", Area::point((1.0, 1.0)), b"hi");
    assert_batched(&mut bench, |bench, _| bench.write(ann, &unreliable));
    assert_batched(&mut bench, |bench, seq| {
        bench.say(ann, &Up::Unicast { seq, to: name("bob"), body: Bytes::new() })
    });
}

#[test]
fn an_objects_updates_and_events_count_and_the_repeat_of_its_last_update_does_not() {
    let (mut bench, ann, _) = scene();
    let door = object(&bench, "ann/door", "ann");
    bench.say(ann, &Up::create(1, door.clone(), None));
    run(&mut bench, 500);
    assert_eq!(delays(&mut bench), [0.0]);
    assert_batched(&mut bench, |bench, version| {
        let mut frame = Vec::new();
        hot::Up::Update(Update::of(1, &Object { version, ..door.clone() }, false)).put(&mut frame);
        bench.write(ann, &frame);
    });
    assert_batched(&mut bench, |bench, _| {
        bench.say(ann, &Up::Emit { handle: 1, payload: Bytes::new() })
    });
}

#[test]
fn answers_to_requests_are_not_counted() {
    let (mut bench, _, bob) = scene();
    bench.read(bob);
    bench.say(bob, &Up::Flush { request: 9 });
    run(&mut bench, 500);
    assert!(!bench.read(bob).0.is_empty());
    assert_eq!(delays(&mut bench), []);
}
