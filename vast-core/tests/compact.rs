//! The compact codec against the versions that went in, over a network that loses, delays and reorders.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use bytes::Bytes;
use proptest::prelude::*;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use vast_core::geometry::Point;
use vast_core::io::{Address, ConnId, Load, Net, Protocol};
use vast_core::name::{Name, ObjectName};
use vast_core::time::Time;
use vast_core::wire::access::Access;
use vast_core::wire::compact::{Blocks, Decoder, Encoder, States, Viewer};
use vast_core::wire::frame::Reader;
use vast_core::wire::hot::{Down, Update};
use vast_core::wire::lanes::Outbox;
use vast_core::wire::object::{Motion, Object, Ring};
use vast_core::wire::precision::{Precision, Step};
use vast_core::wire::sent::Sent;

const TICK: Duration = Duration::from_micros(33_333);

#[derive(Default)]
struct Capture {
    stream: Vec<u8>,
    datagrams: Vec<Bytes>,
}

impl Net for Capture {
    fn dial(&mut self, _: &Address, _: Protocol) -> ConnId {
        unreachable!("an outbox dials nobody")
    }
    fn write(&mut self, _: ConnId, bytes: &[u8]) {
        self.stream.extend(bytes);
    }
    fn write_side(&mut self, _: ConnId, _: Bytes) {}
    fn send_datagram(&mut self, _: ConnId, bytes: Bytes) {
        self.datagrams.push(bytes);
    }
    fn datagram_bytes_max(&mut self, _: ConnId) -> usize {
        1400
    }
    fn backlog_bytes(&self, _: ConnId) -> usize {
        0
    }
    fn set_reading(&mut self, _: ConnId, _: bool) {}
    fn close(&mut self, _: ConnId) {}
    fn abort(&mut self, _: ConnId) {}
    fn load(&self) -> Load {
        Load::default()
    }
}

/// Objects at a matcher, with every version that each has had.
struct Scene {
    now: Time,
    objects: Vec<(Object, Encoder)>,
    history: BTreeMap<(u64, u64), Object>,
    clock: u64,
    blocks: Blocks,
}

/// One viewer: what the matcher has sent it, and what it has made of that.
struct Client {
    sent: Vec<Sent>,
    outbox: Outbox,
    decoder: Decoder,
    versions: Vec<u64>,
    bytes: usize,
    updates: usize,
}

fn alias(index: usize) -> u64 {
    1000 + index as u64
}

impl Scene {
    fn new(motions: impl IntoIterator<Item = Motion>) -> Self {
        let now = Time::from_micros(1 << 50);
        let (objects, history, blocks) = Default::default();
        let mut scene = Self { now, objects, history, clock: 0, blocks };
        for (index, motion) in motions.into_iter().enumerate() {
            let object = Object {
                name: ObjectName::new(&format!("ann/rock/{index}")).unwrap(),
                birth: 1,
                term: 0,
                manager: Name::new("name", "ann").unwrap(),
                version: 0,
                motion,
                state_version: 0,
                state: Bytes::new(),
                ring: Ring::default(),
                access: Access::default(),
            };
            scene.objects.push((object, Encoder::default()));
            scene.put(index, 1 + 7 * index as u64, motion, None);
        }
        scene
    }

    fn put(&mut self, index: usize, versions: u64, motion: Motion, state: Option<Vec<u8>>) {
        let (object, encoder) = &mut self.objects[index];
        (object.version, object.motion) = (object.version + versions, motion);
        if let Some(state) = state {
            (object.state_version, object.state) = (object.version, state.into());
        }
        assert!(encoder.observe(object));
        self.history.insert((alias(index), object.version), object.clone());
    }

    fn client(&self) -> Client {
        let mut decoder = Decoder::default();
        let objects = || self.objects.iter().map(|(object, _)| object);
        objects().enumerate().for_each(|(index, object)| decoder.enter(alias(index), object));
        let sent = objects().map(|object| Sent::whole(self.now, object)).collect();
        let versions = objects().map(|object| object.version).collect();
        Client { sent, outbox: Outbox::downward(), decoder, versions, bytes: 0, updates: 0 }
    }

    fn batch(&mut self, client: &mut Client, is_slow: impl Fn(usize) -> bool) -> Capture {
        let now = self.now;
        for (index, (object, encoder)) in self.objects.iter_mut().enumerate() {
            let sent = &mut client.sent[index];
            let is_newer = object.version > sent.version;
            let slow_is_due = encoder.slow_due(sent.version) <= now;
            let needs_repeat = sent.repeat_at().is_some_and(|at| at <= now);
            let (blocks, outbox) = (&mut self.blocks, &mut client.outbox);
            let viewer = Viewer { now, alias: alias(index), sent, blocks, outbox };
            match (is_newer, is_slow(index)) {
                (true, true) if slow_is_due => encoder.send_slowly(viewer, Encoder::SLOW_INTERVAL),
                (true, false) => encoder.send(viewer, false, &mut self.clock),
                (false, _) if needs_repeat => encoder.send(viewer, false, &mut self.clock),
                _ => {}
            }
        }
        self.blocks.flush(&mut client.outbox);
        client.bytes += client.outbox.len();
        let mut capture = Capture::default();
        client.outbox.flush(ConnId(1), &mut capture);
        capture
    }

    fn deliver(&self, client: &mut Client, capture: &Capture) {
        capture.datagrams.iter().for_each(|datagram| self.read(client, &datagram[1..]));
        self.read(client, &capture.stream);
    }

    fn read(&self, client: &mut Client, frames: &[u8]) {
        let mut reader = Reader::new(frames);
        let mut found = |update: &Update<'_>| {
            assert_true_to(update, &self.history[&(update.key, update.version)]);
            let version = &mut client.versions[(update.key - alias(0)) as usize];
            client.updates += usize::from(update.version > *version);
            *version = update.version.max(*version);
        };
        while let Some(body) = reader.frame().unwrap() {
            match Down::decode(body).unwrap().unwrap() {
                Down::Keyframes(block) => client.decoder.keyframes(block, &mut found).unwrap(),
                Down::Samples(block) => client.decoder.samples(block, &mut found).unwrap(),
                other => panic!("{other:?}"),
            }
        }
    }
}

#[track_caller]
fn assert_true_to(update: &Update<'_>, object: &Object) {
    let (got, put) = (update.motion, object.motion);
    let step = put.precision.position.unwrap().times(1.0);
    let coordinates = |at: Point| [at.x(), at.y(), at.z().unwrap_or(0.0)];
    let is_near = |a: &[f64], b: &[f64], by: f64| a.iter().zip(b).all(|(a, b)| (a - b).abs() <= by);
    let turn = put.precision.rotation.map_or(0.0, |step| step.times(1.0));
    let parts = |motion: Motion| motion.rotation.unwrap_or_default().map(f64::from);
    let is_true = is_near(&coordinates(got.position), &coordinates(put.position), step)
        && is_near(&got.velocity.map(f64::from), &put.velocity.map(f64::from), step)
        && is_near(&parts(got), &parts(put), turn)
        && (got.position.z().is_some(), got.rotation.is_some(), got.stamp)
            == (put.position.z().is_some(), put.rotation.is_some(), put.stamp);
    assert!(is_true, "{got:?} for {put:?}");
    assert_eq!(
        (update.state_version, update.state),
        (object.state_version, Some(&object.state[..]))
    );
}

fn precision(position: f64, rotation: Option<f64>) -> Precision {
    Precision { position: Some(Step::new(position)), rotation: rotation.map(Step::new) }
}

fn turned(axis: [f64; 3], angle: f64) -> Option<[f32; 4]> {
    let (sin, cos) = (angle / 2.0).sin_cos();
    Some([axis[0] * sin, axis[1] * sin, axis[2] * sin, cos].map(|part| part as f32))
}

/// Mostly smooth, but now and then anything at all.
fn next_motion(old: Motion, angle: f64, rng: &mut SmallRng) -> Motion {
    let mut motion = old;
    let [x, y] = [old.position.x() + angle.cos(), old.position.y() + 0.3];
    motion.position = old.position.z().map_or(Point::new(x, y), |z| Point::new_3d(x, y, z - 0.01));
    motion.rotation = old.rotation.and(turned([0.6, 0.0, 0.8], angle));
    motion.stamp = old.stamp.wrapping_add(33);
    let far = |rng: &mut SmallRng| rng.random_range(-1e5..1e5);
    match rng.random_range(0..120) {
        0 => motion.position = Point::new(far(rng), far(rng)),
        1 => motion.position = Point::new_3d(far(rng), far(rng), far(rng)),
        2 => motion.rotation = turned([0.0, 1.0, 0.0], far(rng)).filter(|_| rng.random()),
        3 => motion.velocity = [(); 3].map(|()| rng.random_range(-9.0..9.0)),
        4 => motion.stamp = rng.random(),
        5 => {
            let rotation = [None, Some(1e-5), Some(0.1)][rng.random_range(0..3)];
            motion.precision = precision([1e-4, 0.03125, 250.0][rng.random_range(0..3)], rotation);
        }
        _ => {}
    }
    motion
}

fn edited(old: &[u8], rng: &mut SmallRng) -> Vec<u8> {
    let mut new = old.to_vec();
    for _ in 0..rng.random_range(1..3) {
        let start = rng.random_range(0..=new.len());
        let end = rng.random_range(start..=new.len().min(start + 12));
        let length = if rng.random() { end - start } else { rng.random_range(0..14) };
        new.splice(start..end, (0..length).map(|_| rng.random_range(0..4)));
    }
    new
}

fn play_on_a_bad_network(seed: u64) {
    let rng = &mut SmallRng::seed_from_u64(seed);
    let start = Motion {
        precision: precision(0.01, Some(0.001)),
        rotation: turned([1.0, 0.0, 0.0], 0.0),
        ..Motion::default()
    };
    let mut scene = Scene::new([start; 5]);
    let mut client = scene.client();
    let (mut streams, mut datagrams) = (VecDeque::new(), Vec::new());
    let (mut is_slow, mut stalled_until) = ([false; 5], 0);
    let state_share = [0.0, 0.03, 0.4, 1.0][rng.random_range(0..4)];
    for tick in 0..440 {
        scene.now = scene.now + TICK;
        for (index, is_slow) in is_slow.iter_mut().enumerate().filter(|_| tick < 400) {
            let object = &scene.objects[index].0;
            let motion = next_motion(object.motion, f64::from(tick) / 20.0, rng);
            let state = rng.random_bool(state_share).then(|| edited(&object.state, rng));
            let versions = if rng.random_bool(0.02) { 1 << rng.random_range(0..40) } else { 1 };
            if rng.random_bool(0.9) {
                scene.put(index, versions, motion, state);
            }
            *is_slow ^= rng.random_bool(0.01);
        }
        if rng.random_bool(0.9) {
            let capture = scene.batch(&mut client, |index| is_slow[index]);
            streams.push_back(capture.stream);
            for datagram in capture.datagrams {
                let delay = if rng.random_bool(0.1) { rng.random_range(0..200) } else { 0 };
                datagrams.extend(rng.random_bool(0.8).then_some((tick + delay, datagram)));
            }
        }
        if rng.random_bool(0.02) {
            stalled_until = (tick + rng.random_range(0..150)).min(420);
        }
        for (_, datagram) in datagrams.extract_if(.., |(due, _)| *due <= tick) {
            scene.read(&mut client, &datagram[1..]);
        }
        if tick >= stalled_until {
            streams.drain(..).for_each(|stream| scene.read(&mut client, &stream));
        }
    }
    let newest: Vec<_> = scene.objects.iter().map(|(object, _)| object.version).collect();
    assert_eq!(client.versions, newest, "seed {seed}");
}

#[test]
fn each_version_that_arrives_is_within_its_precision_and_the_last_always_arrives() {
    (0..300).for_each(play_on_a_bad_network);
}

#[test]
fn values_on_the_grid_arrive_exactly() {
    let on_grid = |x| Motion {
        position: Point::new(x, -x),
        precision: precision(0.25, None),
        ..Motion::default()
    };
    let mut scene = Scene::new([on_grid(0.0)]);
    let (mut client, rng) = (scene.client(), &mut SmallRng::seed_from_u64(1));
    let mut x = 0.0;
    for _ in 0..200 {
        x += 0.25 * f64::from(rng.random_range(3..5));
        scene.put(0, 1, on_grid(x), None);
        let capture = scene.batch(&mut client, |_| false);
        let frames = capture.datagrams.first().map_or(&capture.stream[..], |it| &it[1..]);
        let mut got = Vec::new();
        let found = |update: &Update<'_>| got.push(update.motion.position);
        match Down::decode(Reader::new(frames).frame().unwrap().unwrap()).unwrap().unwrap() {
            Down::Keyframes(block) => client.decoder.keyframes(block, found).unwrap(),
            Down::Samples(block) => client.decoder.samples(block, found).unwrap(),
            other => panic!("{other:?}"),
        }
        assert_eq!(got, [Point::new(x, -x)]);
    }
}

#[test]
fn bodies_that_drift_and_spin_take_under_two_bytes_an_update() {
    let rng = &mut SmallRng::seed_from_u64(1);
    let direction = |rng: &mut SmallRng| {
        let parts = [(); 3].map(|()| rng.random_range(-1.0..1.0_f64));
        parts.map(|part| part / parts.iter().map(|it| it * it).sum::<f64>().sqrt())
    };
    let course = |rng: &mut SmallRng| {
        let speed = rng.random_range(1.0..4.0) / 30.0;
        (
            direction(rng).map(|part| part * speed),
            direction(rng),
            rng.random_range(0.0..0.785) / 30.0,
        )
    };
    let mut bodies: Vec<_> =
        (0..250).map(|_| (direction(rng).map(|it| it * 25.0), 0.0, course(rng))).collect();
    let motion = |[x, y, z]: [f64; 3], axis, angle| Motion {
        position: Point::new_3d(x, y, z),
        rotation: turned(axis, angle),
        precision: precision(0.01, Some(0.001)),
        ..Motion::default()
    };
    let mut scene =
        Scene::new(bodies.iter().map(|(at, angle, (_, axis, _))| motion(*at, *axis, *angle)));
    let mut client = scene.client();
    for _ in 0..600 {
        scene.now = scene.now + TICK;
        for (index, (at, angle, going)) in bodies.iter_mut().enumerate() {
            if rng.random_bool(1.0 / 300.0) {
                *going = course(rng);
            }
            let (step, axis, spin) = *going;
            (*at, *angle) = (std::array::from_fn(|part| at[part] + step[part]), *angle + spin);
            scene.put(index, 1, motion(*at, axis, *angle), None);
        }
        let capture = scene.batch(&mut client, |_| false);
        scene.deliver(&mut client, &capture);
    }
    assert_eq!(client.updates, 250 * 600);
    assert!(client.bytes < 2 * client.updates, "{} bytes", client.bytes);
}

#[test]
fn a_small_change_to_a_large_state_sends_little_at_either_rate() {
    for is_slow in [false, true] {
        let motion = Motion { precision: precision(0.01, None), ..Motion::default() };
        let mut scene = Scene::new([motion]);
        let mut state: Vec<u8> = (0..50_000).map(|at| (at % 251) as u8).collect();
        scene.put(0, 1, motion, Some(state.clone()));
        let mut client = scene.client();
        for tick in 0..300 {
            scene.now = scene.now + TICK;
            state[20_000] = tick as u8;
            scene.put(0, 1, motion, Some(state.clone()));
            let capture = scene.batch(&mut client, |_| is_slow);
            scene.deliver(&mut client, &capture);
        }
        assert!(
            client.updates > 20 && client.bytes < 24 * client.updates,
            "{} bytes",
            client.bytes
        );
    }
}

#[test]
fn a_field_that_changes_its_length_patches_an_exact_state_in_a_few_bytes() {
    let text =
        |health: u32| format!(r#"{{"a":"{0}","health":{health},"z":"{0}"}}"#, "xyz".repeat(300));
    let mut scene = Scene::new([Motion { precision: precision(1.0, None), ..Motion::default() }]);
    scene.put(0, 1, scene.objects[0].0.motion, Some(text(100).into_bytes()));
    let (object, mut client, mut states) = (&scene.objects[0].0, scene.client(), States::default());
    states.push(2, &object.state);
    states.push(3, &text(9).into());
    let patch = states.small_patch(2).unwrap();
    let update = Update {
        version: 3,
        state_version: 3,
        state: Some(&patch),
        ..Update::of(alias(0), object, false)
    };
    assert_eq!(client.decoder.apply_patch(&update).unwrap().state, Some(text(9).as_bytes()));
    assert!(patch.len() <= 8, "{patch:?}");
    assert_eq!(states.small_patch(1), None);
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn damaged_blocks_give_an_error_or_finite_numbers(seed: u64, edits in prop::collection::vec((any::<usize>(), any::<u8>()), 1..6)) {
        let rng = &mut SmallRng::seed_from_u64(seed);
        let mut motion = Motion { precision: precision(0.01, None), rotation: turned([1.0, 0.0, 0.0], 1.0), ..Motion::default() };
        let mut scene = Scene::new([motion]);
        let mut client = scene.client();
        for tick in 0..6 {
            motion = next_motion(motion, f64::from(tick), rng);
            let state = rng.random_bool(0.4).then(|| edited(&scene.objects[0].0.state, rng));
            scene.put(0, 1, motion, state);
            let capture = scene.batch(&mut client, |_| false);
            let frames = capture.datagrams.first().map_or(&capture.stream[..], |it| &it[1..]);
            let mut block = Reader::new(frames).frame().unwrap().unwrap()[1..].to_vec();
            for (at, byte) in edits.iter().filter(|_| tick > 1) {
                let at = at % block.len();
                block[at] = *byte;
            }
            let found = |update: &Update<'_>| {
                let Motion { position, velocity, rotation, .. } = update.motion;
                let mut parts = velocity.into_iter().chain(rotation.unwrap_or_default());
                assert!(position.distance(position) == 0.0 && parts.all(f32::is_finite));
            };
            _ = (client.decoder.keyframes(&block, found), client.decoder.samples(&block, found));
            _ = client.decoder.apply_patch(&Update { state: Some(&block), ..Update::of(alias(0), &scene.objects[0].0, false) });
        }
    }
}
