//! Whatever other matchers and an entry server send, the matcher does not panic or hang.
#![no_main]

#[allow(dead_code)]
#[path = "../../vast-matcher/tests/guards/bench.rs"]
mod bench;
mod script;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut bench = bench::Bench::new(Default::default());
    let conns = [bench.link(2), bench.link(3), bench::ENTRY, bench.join("any", "a")];
    script::play(&mut bench, conns, data);
});
