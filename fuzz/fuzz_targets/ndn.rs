//! The NDN decoder, and the forwarder, producer and consumer behind it.
#![no_main]

mod corpus;

use vast_ndn::fuzzing::{conversation, exercise};

libfuzzer_sys::fuzz_target!(
    init: {
        let packets = conversation();
        corpus::plant(packets.iter().map(|packet| packet.to_vec()).chain([packets.concat()]));
    },
    |input: &[u8]| exercise(input)
);
