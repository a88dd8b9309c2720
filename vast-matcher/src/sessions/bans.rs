//! Names that an operator has shut out.

use std::collections::BTreeMap;
use std::time::Duration;

use vast_core::error::{Error, ErrorKind};
use vast_core::time::Time;
use vast_core::wire::cluster::Ban;

use crate::wire::topic::Topic;

const BANS_MAX: usize = 65_536;
/// A ban that is over still keeps the session that it closed from resuming, for this long.
const MEMORY: Duration = Duration::from_secs(600);

#[derive(Default)]
pub(crate) struct Bans(BTreeMap<Topic, Ban>);

impl Bans {
    /// True if the ban is news.
    pub(crate) fn insert(&mut self, ban: Ban) -> bool {
        let name = Topic::name(&ban.game, &ban.name);
        let is_news =
            self.0.get(&name).map_or(self.0.len() < BANS_MAX, |old| old.issued < ban.issued);
        if is_news {
            self.0.insert(name, ban);
        }
        is_news
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Ban> {
        self.0.values()
    }

    pub(crate) fn check(&self, name: Topic, login: Time, now: Time) -> Result<(), Error> {
        let message = match self.0.get(&name) {
            Some(ban) if now < ban.until && ban.issued < ban.until => {
                "an operator has banned this name"
            }
            Some(ban) if login < ban.issued => "an operator has disconnected this client",
            _ => return Ok(()),
        };
        Err(Error::new(ErrorKind::Banned, message))
    }

    pub(crate) fn sweep(&mut self, now: Time) {
        self.0.retain(|_, ban| now < ban.until + MEMORY);
    }
}
