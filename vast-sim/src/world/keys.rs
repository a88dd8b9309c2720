//! An authority without cryptography, whose secrets a seed repeats.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::atomic::{AtomicU64, Ordering};

use vast_core::error::{Error, ErrorKind};
use vast_core::grants::{Authority, Grants, Rights, Role};
use vast_core::name::Name;
use vast_core::time::Time;

/// The `extent_max` of a ticket with a team.
pub(crate) const TETHERED_EXTENT: f64 = 200.0;

/// What a token of the simulated cluster says.
#[derive(Clone, Copy, Debug)]
pub struct Ticket<'a> {
    /// The game that it is for.
    pub game: &'a str,
    /// The name of its holder.
    pub name: &'a str,
    /// The role of its holder.
    pub role: Role,
    /// When it ceases to be valid.
    pub expires: Time,
    /// Its holder starts in this group, is tethered, and has few rights.
    pub team: Option<&'a str>,
}

impl<'a> Ticket<'a> {
    /// A player's ticket that does not expire.
    pub fn player(game: &'a str, name: &'a str) -> Self {
        Self { game, name, role: Role::Player, expires: Time::from_micros(u64::MAX), team: None }
    }

    /// A game server's ticket that does not expire.
    pub fn server(game: &'a str, name: &'a str) -> Self {
        Self { role: Role::Server, ..Self::player(game, name) }
    }

    /// The token, as the cluster's operator makes it.
    pub fn token(&self) -> String {
        let claims = self.claims();
        format!("{claims}#{:x}", digest(&claims) as u32)
    }

    /// The token, as someone without the cluster's keys makes it.
    pub fn forged_token(&self) -> String {
        format!("{}#0", self.claims())
    }

    fn claims(&self) -> String {
        let team = self.team.map(|team| format!(":{team}")).unwrap_or_default();
        format!("{}/{}/{:?}{team}/{}", self.game, self.name, self.role, self.expires.as_micros())
    }
}

#[derive(Default)]
pub(super) struct Keys {
    secrets: AtomicU64,
}

impl Authority for Keys {
    fn verify(&self, token: &str, now: Time) -> Result<Grants, Error> {
        let refusal = |why: &str| Error::new(ErrorKind::Ticket, format!("the ticket is {why}"));
        let [game, name, role, expires, _] = token.split(['/', '#']).collect::<Vec<_>>()[..] else {
            return Err(refusal("malformed"));
        };
        let (role, team) =
            role.split_once(':').map_or((role, None), |(role, team)| (role, Some(team)));
        let role = if role == "Server" { Role::Server } else { Role::Player };
        let expires = Time::from_micros(expires.parse().map_err(|_| refusal("malformed"))?);
        if (Ticket { game, name, role, expires, team }).token() != token {
            return Err(refusal("forged"));
        } else if expires <= now {
            return Err(refusal("expired"));
        }
        Ok(Grants {
            game: Name::new("game", game)?,
            name: Some(Name::segment("client name", name)?),
            role,
            channels: None,
            extent_max: team.map(|_| TETHERED_EXTENT),
            rights: team.map(tethered_rights).transpose()?.unwrap_or_default(),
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

fn tethered_rights(team: &str) -> Result<Rights, Error> {
    let only = |value: &str| Rights::patterns("right", &[value]);
    Ok(Rights {
        publish: Some(only("chat")?),
        subscribe: Some(only("wor*")?),
        send_to: Some(only("gs*")?),
        create: Some(only("pet")?),
        groups: only(team)?,
        is_tethered: true,
    })
}

fn digest(value: impl Hash) -> u128 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    u128::from(hasher.finish()) << 64 | u128::from(!hasher.finish())
}
