//! The names that are shut out. Matchers hold the same table, and refill it after a restart.

use std::collections::BTreeMap;
use std::time::Duration;

use vast_core::error::{Error, ErrorKind};
use vast_core::name::Name;
use vast_core::settings::check_limit;
use vast_core::time::Time;
use vast_core::wire::cluster::Ban;

/// How long a ban is remembered after it ends or is lifted, to overrule a matcher that was cut off
/// and still enforces it.
const TOMBSTONE_LIFETIME: Duration = Duration::from_secs(3600);

pub(crate) struct Bans {
    bans: BTreeMap<(Name, Name), Ban>,
    bans_max: usize,
    /// Those that matchers have yet to be told.
    fresh: Vec<Ban>,
}

impl Bans {
    pub(crate) fn new(bans_max: usize) -> Self {
        Self { bans: BTreeMap::new(), bans_max, fresh: Vec::new() }
    }

    /// When the ban on a name ends, if one is in force.
    pub(crate) fn until(&self, now: Time, game: &Name, name: &Name) -> Option<Time> {
        let ban = self.bans.get(&(game.clone(), name.clone()))?;
        is_in_force(ban, now).then_some(ban.until)
    }

    /// Closes the name's sessions, and refuses its logins until `until`, if that is given.
    pub(crate) fn issue(
        &mut self,
        now: Time,
        game: Name,
        name: Name,
        until: Option<Time>,
    ) -> Result<(), Error> {
        // The last ban of this name may have come from a server whose clock is ahead.
        let known = self.bans.get(&(game.clone(), name.clone()));
        let issued = known.map_or(now, |ban| now.max(ban.issued + Duration::from_micros(1)));
        self.learn(now, Ban { game, name, issued, until: until.unwrap_or(issued).max(issued) })
    }

    /// Keeps `ban` and passes it on, unless a later one is known.
    pub(crate) fn learn(&mut self, now: Time, ban: Ban) -> Result<(), Error> {
        let key = (ban.game.clone(), ban.name.clone());
        match self.bans.get(&key) {
            Some(known) if known.issued >= ban.issued => return Ok(()),
            Some(_) => {}
            None => self.make_room(now)?,
        }
        self.fresh.push(ban.clone());
        self.bans.insert(key, ban);
        Ok(())
    }

    fn make_room(&mut self, now: Time) -> Result<(), Error> {
        if self.bans.len() >= self.bans_max {
            self.bans.retain(|_, ban| is_in_force(ban, now));
        }
        check_limit("bans_max", self.bans.len() as u64 + 1, self.bans_max as u64)
    }

    pub(crate) fn check(&self, now: Time, game: &Name, name: &Name) -> Result<(), Error> {
        match self.until(now, game, name) {
            Some(_) => Err(Error::new(ErrorKind::Banned, format!("the name {name:?} is banned"))),
            None => Ok(()),
        }
    }

    pub(crate) fn expire(&mut self, now: Time) {
        self.bans.retain(|_, ban| now < ban.until + TOMBSTONE_LIFETIME);
    }

    pub(crate) fn take_fresh(&mut self) -> Vec<Ban> {
        std::mem::take(&mut self.fresh)
    }

    /// Bans, lifted bans and recent disconnections.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &Ban> {
        self.bans.values()
    }

    pub(crate) fn in_force(&self, now: Time) -> impl Iterator<Item = &Ban> {
        self.iter().filter(move |ban| is_in_force(ban, now))
    }
}

fn is_in_force(ban: &Ban, now: Time) -> bool {
    ban.until > ban.issued.max(now)
}
