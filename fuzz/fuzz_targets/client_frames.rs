//! Whatever clients send, the matcher goes on serving another game.
#![no_main]

#[allow(dead_code)]
#[path = "../../vast-matcher/tests/guards/bench.rs"]
mod bench;
mod script;

use vast_core::io::Protocol;
use vast_core::wire::client::Down;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut bench = bench::Bench::new(Default::default());
    let stranger = bench.accept(Protocol::Client);
    let conns =
        [bench.join("any", "a"), bench.join("any", "b"), bench.join("narrow", "c"), stranger];
    script::play(&mut bench, conns, data);
    let other = bench.join("other-game", "nobody can guess this name");
    assert!(matches!(bench.read(other).0[..], [Down::Welcome(_)]));
});
