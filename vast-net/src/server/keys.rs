//! The identity that running servers share, and that can be replaced under them.

use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Arc, PoisonError, RwLock};

use quinn_proto::{ClientConfig, ServerConfig};
use ring::hmac;
use ring::rand::SystemRandom;
use vast_core::grants::{Authority, Grants};
use vast_core::io::Protocol;
use vast_core::time::Time;

use super::identity::Prepared;
use super::{Identity, token};
use crate::Error;
use crate::tls::Credentials;

/// A server's keys in use: its drivers' credentials, and its state machines' `Authority`.
pub struct Keys {
    in_use: RwLock<Arc<(Identity, Prepared)>>,
    clock_behind_micros: AtomicI64,
}

impl Keys {
    /// Checks `identity` and readies it.
    pub fn new(identity: Identity) -> Result<Arc<Self>, Error> {
        let prepared = identity.prepare()?;
        let in_use = RwLock::new(Arc::new((identity, prepared)));
        Ok(Arc::new(Self { in_use, clock_behind_micros: AtomicI64::new(0) }))
    }

    /// Says how far the time given to `verify` is behind the system's, by which tickets expire.
    pub fn set_clock_behind(&self, micros: i64) {
        self.clock_behind_micros.store(micros, Ordering::Relaxed);
    }

    /// Reads the files again, and says whether they had changed. Connections stay up. On an error
    /// the keys stay as they were.
    pub fn reload(&self) -> Result<bool, Error> {
        let current = self.current();
        let identity = Identity::load(&current.0.folder)?;
        if identity == current.0 {
            return Ok(false);
        }
        let prepared = identity.prepare()?;
        *self.in_use.write().unwrap_or_else(PoisonError::into_inner) =
            Arc::new((identity, prepared));
        Ok(true)
    }

    fn current(&self) -> Arc<(Identity, Prepared)> {
        self.in_use.read().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

impl Credentials for Keys {
    fn dialling(&self, protocol: Protocol) -> Option<ClientConfig> {
        let (_, prepared) = &*self.current();
        Some(match protocol {
            Protocol::Client => prepared.as_client.clone(),
            Protocol::Server => prepared.as_server.clone(),
        })
    }

    fn accepting(&self) -> Option<Arc<ServerConfig>> {
        Some(self.current().1.accepting.clone())
    }
}

impl Authority for Keys {
    fn verify(&self, token: &str, now: Time) -> Result<Grants, vast_core::error::Error> {
        let behind = self.clock_behind_micros.load(Ordering::Relaxed);
        let now = Time::from_micros(now.as_micros().saturating_add_signed(behind));
        token::verify(token, &self.current().1.token_keys, now)
    }

    fn mac(&self, bytes: &[u8]) -> [u8; 16] {
        mac(&self.current().1.secrets[0], bytes)
    }

    fn verify_mac(&self, bytes: &[u8], claimed: &[u8; 16]) -> bool {
        // As one number, so that the time taken does not tell how many bytes were right.
        let claimed = u128::from_ne_bytes(*claimed);
        let matches =
            |key| std::hint::black_box(u128::from_ne_bytes(mac(key, bytes)) ^ claimed) == 0;
        self.current().1.secrets.iter().any(matches)
    }

    fn secret(&self) -> u128 {
        u128::from_ne_bytes(random())
    }
}

fn mac(key: &hmac::Key, bytes: &[u8]) -> [u8; 16] {
    *hmac::sign(key, bytes).as_ref().first_chunk().expect("SHA-256 has 32 bytes")
}

pub(super) fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    ring::rand::SecureRandom::fill(&SystemRandom::new(), &mut bytes)
        .expect("the system has a source of randomness");
    bytes
}
