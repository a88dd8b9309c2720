//! An authority without cryptography, which gives the same secrets in every run.

use std::sync::atomic::{AtomicU64, Ordering};

use vast_core::error::{Error, ErrorKind};
use vast_core::grants::{Authority, Grants, Rights, Role};
use vast_core::name::Name;
use vast_core::time::Time;

/// Knows the tokens `player`, `server`, `narrow`, `tethered` and `bystander`. Holds its next secret.
pub(crate) struct Tokens(pub(crate) AtomicU64);

impl Authority for Tokens {
    fn verify(&self, token: &str, _: Time) -> Result<Grants, Error> {
        let (game, role) = (Name::new("game", "game")?, Role::Player);
        let player = Grants {
            game,
            name: None,
            role,
            channels: None,
            extent_max: None,
            rights: Rights::default(),
        };
        match token {
            "player" => Ok(player),
            "server" => Ok(Grants { role: Role::Server, ..player }),
            "narrow" => {
                let channels = Some(vec![Name::new("channel", "ch*")?]);
                Ok(Grants { channels, extent_max: Some(2000.0), ..player })
            }
            "tethered" => {
                let (groups, send_to) = (vec![Name::new("group", "red")?], Some(Vec::new()));
                let rights = Rights { groups, send_to, is_tethered: true, ..Rights::default() };
                Ok(Grants { rights, extent_max: Some(2000.0), ..player })
            }
            "bystander" => Ok(Grants { game: Name::new("game", "other")?, ..player }),
            _ => Err(Error::new(ErrorKind::Ticket, "forged")),
        }
    }

    /// The same for all, so that an edit to an object does not merely spoil its transfer token.
    fn mac(&self, _: &[u8]) -> [u8; 16] {
        [7; 16]
    }

    fn verify_mac(&self, bytes: &[u8], mac: &[u8; 16]) -> bool {
        self.mac(bytes) == *mac
    }

    fn secret(&self) -> u128 {
        self.0.fetch_add(1, Ordering::Relaxed).into()
    }
}
