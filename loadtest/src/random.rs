//! Random numbers that follow from the seed and the client alone.

use rand::RngCore;

#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    Walk,
    Area,
    Churn,
    Network,
    Team,
    Audience,
}

/// SplitMix64. rand's small generators may differ between machines, and generators must agree.
#[derive(Clone, Debug)]
pub(crate) struct SplitMix64(u64);

impl RngCore for SplitMix64 {
    fn next_u64(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let bits = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        bits ^ (bits >> 31)
    }

    fn next_u32(&mut self) -> u32 {
        (self.next_u64() >> 32) as u32
    }

    fn fill_bytes(&mut self, bytes: &mut [u8]) {
        rand::rand_core::impls::fill_bytes_via_next(self, bytes);
    }
}

pub(crate) fn client_rng(seed: u64, client: u32, purpose: Purpose) -> SplitMix64 {
    let stream = u64::from(client) << 8 | purpose as u64;
    SplitMix64(SplitMix64(SplitMix64(seed).next_u64() ^ stream).next_u64())
}
