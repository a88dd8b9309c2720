//! Properties of the codec and of the two lanes, on seeded random input.

use bytes::Bytes;
use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use vast_core::geometry::{Area, Point};
use vast_core::io::{Address, ConnId, Load, Net, Protocol};
use vast_core::wire::client::{Down, Up};
use vast_core::wire::frame::{Deframer, Reader, put_frame, put_varint};
use vast_core::wire::lanes::{Gate, Outbox};
use vast_core::wire::object::Motion;
use vast_core::wire::precision::{Precision, Step};
use vast_core::wire::{control, hot};

const DATAGRAM_BYTES_MAX: usize = 1100;

fn number() -> impl Strategy<Value = u64> {
    (any::<u64>(), 0..64u32).prop_map(|(bits, shift)| bits >> shift)
}

fn point() -> impl Strategy<Value = Point> {
    let part = || prop_oneof![-1e9..1e9f64, (-1e6..1e6f32).prop_map(f64::from)];
    (part(), part(), option::of(part()))
        .prop_map(|(x, y, z)| z.map_or(Point::new(x, y), |z| Point::new_3d(x, y, z)))
}

fn area() -> impl Strategy<Value = Area> {
    prop_oneof![
        point().prop_map(Area::point),
        (point(), 0.0..1e6).prop_map(|(at, radius)| Area::circle(at, radius)),
        (point(), point()).prop_map(|(min, max)| Area::rect(min, max)),
        vec(point(), 3..20).prop_map(Area::polygon),
        (point(), 0.0..1e6).prop_map(|(at, radius)| Area::sphere(at, radius)),
        Just(Area::everywhere()),
    ]
}

fn motion() -> impl Strategy<Value = Motion> {
    let part = || prop_oneof![Just(0.0), -1e3..1e3f32];
    let step = || option::of((1e-5..0.1).prop_map(Step::new));
    let extras = (option::of([part(), part(), part(), part()]), step(), step());
    (point(), [part(), part(), part()], any::<u32>(), extras).prop_map(
        |(position, velocity, stamp, extras)| {
            let stamp = if velocity == [0.0; 3] { 0 } else { stamp };
            let precision = Precision { position: extras.1, rotation: extras.2 };
            Motion { position, velocity, stamp, rotation: extras.0, precision, input: 0 }
        },
    )
}

fn payload() -> impl Strategy<Value = Vec<u8>> {
    vec(any::<u8>(), 0..300)
}

fn only_body(frame: &[u8]) -> &[u8] {
    let mut reader = Reader::new(frame);
    let body = reader.frame().unwrap().unwrap();
    assert!(reader.rest().is_empty());
    body
}

/// Every decoder must return, and with a value that can be checked.
fn decode_as_anything(body: &[u8]) {
    if let Ok(Some(hot::Up::Publish { area, .. })) = hot::Up::decode(body) {
        _ = area.check(256);
    }
    if let Ok(Up::Subscribe { spec, .. }) = control::decode(body) {
        _ = spec.area.check(256);
    }
    _ = (hot::Down::decode(body), control::decode::<Down>(body));
}

fn golden_bodies() -> Vec<Vec<u8>> {
    let file: serde_json::Value = serde_json::from_str(include_str!("wire_vectors.json")).unwrap();
    let vectors = ["up", "down", "hot_up", "hot_down"].map(|group| file[group].as_array().unwrap());
    let body = |digits: &str| {
        let byte = |at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap();
        only_body(&(0..digits.len()).step_by(2).map(byte).collect::<Vec<_>>()).to_vec()
    };
    vectors.into_iter().flatten().map(|vector| body(vector["hex"].as_str().unwrap())).collect()
}

#[derive(Default)]
struct Recorder {
    stream: Vec<u8>,
    datagrams: Vec<Bytes>,
}

impl Net for Recorder {
    fn dial(&mut self, _: &Address, _: Protocol) -> ConnId {
        ConnId(0)
    }
    fn write(&mut self, _: ConnId, bytes: &[u8]) {
        self.stream.extend(bytes);
    }
    fn write_side(&mut self, _: ConnId, _: Bytes) {}
    fn send_datagram(&mut self, _: ConnId, bytes: Bytes) {
        self.datagrams.push(bytes);
    }
    fn datagram_bytes_max(&mut self, _: ConnId) -> usize {
        DATAGRAM_BYTES_MAX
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

fn seq_of(body: &[u8]) -> u64 {
    match hot::Down::decode(body) {
        Ok(Some(hot::Down::Message { seq, .. })) => seq,
        other => panic!("{other:?}"),
    }
}

fn seqs_of(frames: &[u8]) -> Vec<u64> {
    let mut reader = Reader::new(frames);
    std::iter::from_fn(|| reader.frame().unwrap().map(seq_of)).collect()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn numbers_take_seven_bits_a_byte(value in number()) {
        let mut bytes = Vec::new();
        put_varint(&mut bytes, value);
        prop_assert_eq!(bytes.len() as u32, (64 - value.leading_zeros()).max(1).div_ceil(7));
        prop_assert_eq!(Reader::new(&bytes).varint(), Ok(value));
    }

    #[test]
    fn moves_and_publications_survive_the_wire(
        seq in number(), to in point(), reliable: bool, channel in "\\PC{1,30}", area in area(),
        payload in payload(),
    ) {
        let publish = hot::Up::Publish { seq, reliable, channel: &channel, area, payload: &payload };
        for message in [hot::Up::Move { seq, to }, publish] {
            let mut frame = Vec::new();
            message.put(&mut frame);
            prop_assert_eq!(hot::Up::decode(only_body(&frame)), Ok(Some(message)));
        }
    }

    #[test]
    fn messages_and_updates_survive_the_wire(
        key in number(), a in number(), b in number(), reliable: bool, motion in motion(),
        state in option::of(payload()),
    ) {
        let (version, state_version, state) = (a.max(b), a.min(b), state.as_deref());
        let update = hot::Down::Update(hot::Update { key, version, state_version, motion, state });
        let payload = state.unwrap_or_default();
        for message in [update, hot::Down::Message { alias: key, seq: a, reliable, payload }] {
            let mut frame = Vec::new();
            message.put(&mut frame);
            prop_assert_eq!(hot::Down::decode(only_body(&frame)), Ok(Some(message)));
        }
    }

    #[test]
    fn a_stream_may_be_cut_anywhere(bodies in vec(payload(), 0..10), piece_bytes in 1..400usize) {
        let mut stream = Vec::new();
        bodies.iter().for_each(|body| put_frame(&mut stream, |out| out.extend(body)));
        let (mut deframer, mut read) = (Deframer::default(), Vec::new());
        for piece in stream.chunks(piece_bytes) {
            deframer.push(piece);
            read.extend(std::iter::from_fn(|| deframer.next(300).unwrap()));
        }
        prop_assert_eq!(read, bodies.into_iter().filter(|body| !body.is_empty()).collect::<Vec<_>>());
    }

    #[test]
    fn damaged_messages_never_panic(
        mut body in prop::sample::select(golden_bodies()),
        damage in vec((any::<prop::sample::Index>(), prop_oneof![any::<u8>(), 250..=255u8]), 1..4),
    ) {
        for (index, byte) in damage {
            *index.get_mut(&mut body) = byte;
        }
        (0..=body.len()).for_each(|length| decode_as_anything(&body[..length]));
    }

    #[test]
    fn frames_of_any_size_keep_their_order_when_datagrams_overtake_the_stream(
        sizes in vec(prop_oneof![0..60usize, 1050..1150usize, 0..3000usize], 1..40),
    ) {
        let (mut outbox, mut net) = (Outbox::downward(), Recorder::default());
        for (seq, &size) in (0..).zip(&sizes) {
            let mut frame = Vec::new();
            hot::Down::Message { alias: 0, seq, reliable: false, payload: &vec![7; size] }.put(&mut frame);
            outbox.unreliable(&frame);
        }
        outbox.flush(ConnId(0), &mut net);

        let (mut gate, mut seqs) = (Gate::default(), Vec::new());
        for datagram in &net.datagrams {
            prop_assert!(datagram.len() <= DATAGRAM_BYTES_MAX);
            seqs.extend(gate.admit(datagram).map(seqs_of).unwrap_or_default());
        }
        let mut stream = Reader::new(&net.stream);
        while let Some(body) = stream.frame().unwrap() {
            if hot::is_hot(body) {
                seqs.push(seq_of(body));
            } else {
                prop_assert_eq!(control::decode(body), Ok(Down::Epoch));
                seqs.extend(gate.next_epoch().iter().flat_map(|frames| seqs_of(frames)));
            }
        }
        prop_assert_eq!(seqs, (0..sizes.len() as u64).collect::<Vec<_>>());
    }
}
