//! The NDN decoder, and the forwarder, producer and consumer behind it.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| vast_ndn::fuzzing::exercise(input));
