//! A fuzz input: what some nodes did to the network, step by step.

use std::sync::LazyLock;

/// The bytes before the steps: the scene, and a node.
pub(crate) const HEAD_BYTES: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Act {
    /// Writes the body as one frame.
    Frame,
    /// Writes the body as it is.
    Bytes,
    Datagram,
    Dial,
    Close,
    /// Stops reading, so that the other end's backlog is 256 KiB for each byte of the body.
    Stall,
    /// Lets `route` short beats pass.
    Wait,
    /// Lets `route` long beats pass.
    Sleep,
    /// Writes the body as it is, on the side stream.
    Side,
}

const ACTS: [Act; 9] = {
    use Act::*;
    [Frame, Bytes, Datagram, Dial, Close, Stall, Wait, Sleep, Side]
};

/// Written as the act, the route, a length of two bytes and the body.
#[derive(Clone, Debug)]
pub(crate) struct Step {
    pub(crate) act: Act,
    pub(crate) route: u8,
    pub(crate) body: Vec<u8>,
}

/// Who acts, on its newest connection with whom.
#[derive(Clone, Copy)]
pub(crate) struct Route {
    pub(crate) from: usize,
    pub(crate) to: usize,
    pub(crate) is_dialler: bool,
}

impl From<u8> for Route {
    fn from(bits: u8) -> Self {
        let node = |shift: u8| usize::from(bits >> shift & 7);
        Self { from: node(0), to: node(3), is_dialler: bits & 64 != 0 }
    }
}

impl From<Route> for u8 {
    fn from(route: Route) -> Self {
        (route.from | route.to << 3 | usize::from(route.is_dialler) << 6) as u8
    }
}

pub(crate) fn read(mut bytes: &[u8]) -> Vec<Step> {
    let mut steps = Vec::new();
    while let [act, route, low, high, rest @ ..] = bytes {
        let length = usize::from(u16::from_le_bytes([*low, *high]));
        let (body, rest) = rest.split_at(length.min(rest.len()));
        steps.push(Step {
            act: ACTS[usize::from(*act) % ACTS.len()],
            route: *route,
            body: body.to_vec(),
        });
        bytes = rest;
    }
    steps
}

pub(crate) fn write(head: [u8; HEAD_BYTES], steps: &[Step]) -> Vec<u8> {
    let mut bytes = head.to_vec();
    for Step { act, route, body } in steps {
        bytes.extend([*act as u8, *route]);
        bytes.extend((body.len() as u16).to_le_bytes());
        bytes.extend(body);
    }
    bytes
}

/// Values at the edge of what the wire's numbers can hold, which flipped bits seldom give.
static EXTREMES: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    let floats = [f64::NAN, f64::INFINITY, -1e300, 1e26, 1e9, -1e9, 4e9, -1.0, 0.0, 1e-300];
    let wide = floats.map(|value| value.to_le_bytes().to_vec());
    let narrow = floats.map(|value| (value as f32).to_le_bytes().to_vec());
    let bincode = [vec![252, 255, 255, 255, 255], [&[253][..], &[255; 8]].concat()];
    let leb128 = [[&[255; 9][..], &[1]].concat()];
    wide.into_iter().chain(narrow).chain(bincode).chain(leb128).collect()
});

/// Changes one step and leaves the others whole. `donors` are steps to borrow bodies from.
pub(crate) fn mutate(
    data: &mut [u8],
    size: usize,
    size_max: usize,
    seed: u32,
    donors: &[Step],
) -> usize {
    let Some((&head, rest)) = data[..size].split_first_chunk() else {
        return libfuzzer_sys::fuzzer_mutate(data, size, size_max);
    };
    let mut state = u64::from(seed);
    let mut below = |bound: usize| {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (state >> 33) as usize % bound.max(1)
    };
    let mut steps = read(rest);
    if steps.is_empty() {
        steps.push(donors[below(donors.len())].clone());
    }
    let (anywhere, count) = (below(steps.len()), steps.len());
    let spoken: Vec<_> = (0..count).filter(|&index| !steps[index].body.is_empty()).collect();
    let chosen = spoken.get(below(spoken.len())).copied().unwrap_or(anywhere);
    match below(20) {
        0 => _ = steps.remove(anywhere),
        1 => steps.insert(anywhere, steps[chosen].clone()),
        2 => steps.insert(chosen, steps[chosen].clone()),
        3 => steps.swap(chosen, anywhere),
        4 => steps[anywhere].route ^= 1 << below(8),
        5 => steps.insert(anywhere, Step { act: ACTS[below(ACTS.len())], ..steps[chosen].clone() }),
        6 | 7 => {
            let donor = donors[below(donors.len())].clone();
            steps.insert(anywhere, Step { route: steps[chosen].route, ..donor });
        }
        8..=10 => {
            let (body, extreme) = (&mut steps[chosen].body, &EXTREMES[below(EXTREMES.len())]);
            let start = below(body.len());
            let replaced = [1, extreme.len()][below(2)];
            body.splice(start..(start + replaced).min(body.len()), extreme.iter().copied());
        }
        _ => {
            let body = &mut steps[chosen].body;
            let length = body.len();
            body.resize(length + 16, 0);
            let length = libfuzzer_sys::fuzzer_mutate(body, length, length + 16);
            body.truncate(length);
        }
    }
    let bytes = write(head, &steps);
    let size = bytes.len().min(size_max);
    data[..size].copy_from_slice(&bytes[..size]);
    size
}
