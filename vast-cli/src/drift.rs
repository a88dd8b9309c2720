//! A server's clock never jumps, so it misses a step of the system's clock, or a suspend.

use std::sync::Arc;

use vast_core::time::Time;
use vast_net::{Clock, Keys};

const WARN_SECONDS: i64 = 30;

/// Keeps the expiry of tickets on the system's time.
pub(crate) struct Drift {
    keys: Arc<Keys>,
    /// Started at the same time as the servers' clocks, and so off by as much.
    clock: Clock,
    is_large: bool,
}

impl Drift {
    pub(crate) fn new(keys: Arc<Keys>) -> Self {
        Self { keys, clock: Clock::start(), is_large: false }
    }

    pub(crate) fn poll(&mut self) {
        if let Some(seconds) = self.follow(self.clock.now(), Clock::start().now()) {
            tracing::warn!(
                "the system's clock has moved by {seconds:+} s since this server started; restart \
                 it, or the game's time stays that far off"
            );
        }
    }

    /// The difference in seconds, when it has just become large.
    fn follow(&mut self, own: Time, system: Time) -> Option<i64> {
        let behind_micros = system.as_micros().wrapping_sub(own.as_micros()).cast_signed();
        self.keys.set_clock_behind(behind_micros);
        let seconds = behind_micros / 1_000_000;
        let was_large = std::mem::replace(&mut self.is_large, seconds.abs() > WARN_SECONDS);
        (self.is_large && !was_large).then_some(seconds)
    }
}

#[cfg(test)]
mod tests {
    use vast_core::grants::{Authority, Role};
    use vast_net::{Claims, Issuer};

    use super::*;

    #[test]
    fn tickets_expire_by_the_systems_clock_and_a_large_step_is_told_once() {
        let at = |seconds: u64| Time::from_micros(seconds * 1_000_000);
        let (issuer, identity) = Issuer::generate().unwrap();
        let claims = Claims::new("chess", "ann", Role::Player, at(2000)).unwrap();
        let (token, keys) = (issuer.token(&claims).unwrap(), Keys::new(identity).unwrap());
        let mut drift = Drift::new(keys.clone());
        for (own, system, warning, is_valid) in [
            (1990, 2010, None, false),
            (2010, 1990, None, true),
            (1000, 3000, Some(2000), false),
            (1001, 3001, None, false),
            (1002, 1002, None, true),
            (5000, 1000, Some(-4000), true),
        ] {
            assert_eq!(drift.follow(at(own), at(system)), warning);
            assert_eq!(keys.verify(&token, at(own)).is_ok(), is_valid, "at {own}");
        }
    }
}
