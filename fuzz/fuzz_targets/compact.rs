//! A client's decoder of keyframes, samples and patches.
#![no_main]

mod corpus;

use std::time::Duration;

use vast_core::geometry::Point;
use vast_core::name::{Name, ObjectName};
use vast_core::settings::FRAME_BYTES_MAX;
use vast_core::time::Time;
use vast_core::wire::compact::{Blocks, Decoder, Encoder, States, Viewer};
use vast_core::wire::frame::Reader;
use vast_core::wire::hot::{Down, Update};
use vast_core::wire::lanes::Outbox;
use vast_core::wire::object::{Motion, Object};
use vast_core::wire::precision::{Precision, Step};
use vast_core::wire::sent::Sent;

const ALIAS: u64 = 3;

fn rock() -> Object {
    Object {
        name: ObjectName::new("ann/rock").unwrap(),
        birth: 1,
        term: 0,
        manager: Name::new("name", "ann").unwrap(),
        version: 0,
        motion: Motion::default(),
        state_version: 0,
        state: vec![7; 200].into(),
        ring: Default::default(),
        access: Default::default(),
    }
}

/// The stream of a viewer of a rock that flies, spins and changes its state.
fn conversation(rotation: Option<Step>, is_slow: bool) -> Vec<u8> {
    let (mut rock, mut now, mut clock) = (rock(), Time::default(), 0);
    let (mut encoder, mut blocks, mut states) =
        (Encoder::default(), Blocks::default(), States::default());
    let (mut sent, mut outbox) = (Sent::whole(now, &rock), Outbox::downward());
    for tick in 1..30_u8 {
        let (sin, cos) = (f32::from(tick) / 9.0).sin_cos();
        (rock.version, now) = (tick.into(), now + Duration::from_millis(100));
        rock.motion = Motion {
            position: Point::new_3d(f64::from(tick % 11).powi(2), sin.into(), 1.0),
            velocity: [cos, 0.0, 0.0],
            stamp: u32::from(tick) * 100,
            rotation: Some([0.0, sin, 0.0, cos]),
            precision: Precision { position: Some(Step::new(0.01)), rotation },
            input: 0,
        };
        if tick % 7 == 0 {
            rock.state_version = rock.version;
            rock.state = [&rock.state[..50], &[tick, tick], &rock.state[51..]].concat().into();
        }
        states.push(rock.state_version, &rock.state);
        encoder.observe(&rock);
        let is_due = encoder.slow_due(sent.version) <= now;
        let viewer =
            Viewer { now, alias: ALIAS, sent: &mut sent, blocks: &mut blocks, outbox: &mut outbox };
        match is_slow {
            true if is_due => encoder.send_slowly(viewer, Encoder::SLOW_INTERVAL),
            true => {}
            false => encoder.send(viewer, true, &mut clock),
        }
        blocks.flush(&mut outbox);
    }
    let patch = states.small_patch(21).unwrap();
    Down::Patch(Update { state: Some(&patch), ..Update::of(ALIAS, &rock, false) })
        .put(outbox.stream());
    outbox.stream().clone()
}

fn check(update: &Update<'_>) {
    let Motion { position, velocity, rotation, .. } = update.motion;
    assert_eq!(position.distance(position), 0.0);
    assert!(velocity.iter().chain(rotation.iter().flatten()).all(|part| part.is_finite()));
    assert!(update.state.is_some_and(|state| state.len() <= FRAME_BYTES_MAX));
}

fn exercise(input: &[u8]) {
    let (mut decoder, mut reader) = (Decoder::default(), Reader::new(input));
    decoder.enter(ALIAS, &rock());
    // A client would end at the first error. Going on reaches more states.
    while let Ok(Some(body)) = reader.frame() {
        match Down::decode(body) {
            Ok(Some(Down::Keyframes(block))) => _ = decoder.keyframes(block, check),
            Ok(Some(Down::Samples(block))) => _ = decoder.samples(block, check),
            Ok(Some(Down::Patch(update))) => _ = decoder.apply_patch(&update),
            Ok(Some(Down::Update(update))) => decoder.note_update(&update),
            _ => {}
        }
    }
}

libfuzzer_sys::fuzz_target!(
    init: {
        let step = Some(Step::new(0.001));
        corpus::plant([conversation(step, false), conversation(step, true), conversation(None, false)]);
    },
    |input: &[u8]| exercise(input)
);
