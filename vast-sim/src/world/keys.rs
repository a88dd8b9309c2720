//! An authority without cryptography, whose secrets a seed repeats.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::atomic::{AtomicU64, Ordering};

use vast_core::error::{Error, ErrorKind};
use vast_core::grants::{Authority, Grants, Role};
use vast_core::name::Name;
use vast_core::time::Time;

#[derive(Default)]
pub(super) struct Keys {
    secrets: AtomicU64,
}

impl Keys {
    pub(super) fn token(game: &str, name: &str) -> String {
        format!("{game}/{name}")
    }
}

impl Authority for Keys {
    fn verify(&self, token: &str, _: Time) -> Result<Grants, Error> {
        let forged = || Error::new(ErrorKind::Ticket, "the token is not <game>/<name>");
        let (game, name) = token.split_once('/').ok_or_else(forged)?;
        Ok(Grants {
            game: Name::new("game", game)?,
            name: Some(Name::segment("client name", name)?),
            role: Role::Player,
            channels: None,
            extent_max: None,
        })
    }

    fn mac(&self, bytes: &[u8]) -> [u8; 16] {
        digest(bytes).to_le_bytes()
    }

    fn verify_mac(&self, bytes: &[u8], mac: &[u8; 16]) -> bool {
        self.mac(bytes) == *mac
    }

    fn secret(&self) -> u128 {
        digest(self.secrets.fetch_add(1, Ordering::Relaxed))
    }
}

fn digest(value: impl Hash) -> u128 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    u128::from(hasher.finish()) << 64 | u128::from(!hasher.finish())
}
