//! Settings: from a flag, else a `VAST_*` variable, else `vast.toml`, else the default.

mod file;
mod flags;
mod table;
mod value;

use std::path::PathBuf;
use std::time::Duration;

use tracing::Level;
use vast_cluster::{EntrySettings, Guards, MatcherSettings};
use vast_core::geometry::Xy;
use vast_core::io::Address;
use vast_net::KeyFolders;

pub(crate) use file::template;
pub(crate) use flags::Flags;
pub(crate) use value::{FilePath, Value, numbers};

use crate::logs::LogFormat;

pub(crate) const FILE_NAME: &str = "vast.toml";

/// The commands that a setting is a flag of, as bits.
pub(crate) mod scope {
    pub(crate) const ENTRY: u8 = 1;
    pub(crate) const MATCHER: u8 = 2;
    pub(crate) const DEV: u8 = 4;
    pub(crate) const TICKET: u8 = 8;
    pub(crate) const KEYS: u8 = 16;
    pub(crate) const ADMIN: u8 = 32;
}

/// Every setting. `table` names and describes the fields.
#[derive(Clone)]
pub(crate) struct Config {
    pub(crate) keys: PathBuf,
    pub(crate) signing: PathBuf,
    pub(crate) entries: Vec<Address>,
    pub(crate) log: Level,
    pub(crate) log_format: LogFormat,
    pub(crate) guards: Guards,
    pub(crate) entry_listen: Address,
    pub(crate) entry_admin: Address,
    pub(crate) admin_token: Option<String>,
    pub(crate) bans_file: Option<FilePath>,
    pub(crate) entry: EntrySettings,
    pub(crate) matcher_listen: Address,
    pub(crate) matcher_admin: Option<Address>,
    pub(crate) advertise: Option<Address>,
    pub(crate) site: Option<Xy>,
    pub(crate) spare: bool,
    pub(crate) count: u32,
    pub(crate) entry_timeout: Duration,
    pub(crate) matcher: MatcherSettings,
    /// The file that was read, if any.
    pub(crate) file: Option<PathBuf>,
    /// The settings that were given, each with where, in rising precedence.
    given: Vec<(&'static str, String)>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            keys: "keys".into(),
            signing: "signing".into(),
            entries: Vec::new(),
            log: Level::INFO,
            log_format: LogFormat::Text,
            guards: Guards::default(),
            entry_listen: "127.0.0.1:4433".into(),
            entry_admin: "127.0.0.1:4480".into(),
            admin_token: None,
            bans_file: None,
            entry: EntrySettings::default(),
            matcher_listen: "127.0.0.1:0".into(),
            matcher_admin: None,
            advertise: None,
            site: None,
            spare: false,
            count: 1,
            entry_timeout: Duration::from_secs(5),
            matcher: MatcherSettings::default(),
            file: None,
            given: Vec::new(),
        }
    }
}

impl Config {
    /// Whether someone chose the setting, or it is the default.
    pub(crate) fn is_given(&self, key: &str) -> bool {
        self.given.iter().any(|(given, _)| *given == key)
    }

    /// Where the keys are, if anything says so.
    pub(crate) fn key_folders(&self) -> anyhow::Result<KeyFolders> {
        if self.file.is_none() && !self.is_given("keys") {
            return Err(crate::failure::usage(
                "there is no vast.toml here; pass --config FILE, or make one with `vast init DIR`",
            ));
        }
        Ok(KeyFolders { keys: self.keys.clone(), signing: self.signing.clone() })
    }

    /// The entry servers, of which there must be one.
    pub(crate) fn required_entries(&self) -> anyhow::Result<&[Address]> {
        if self.entries.is_empty() {
            return Err(crate::failure::usage("name an entry server with --entry HOST:PORT"));
        }
        Ok(&self.entries)
    }

    /// Settles what depends on several settings.
    fn reconcile(&mut self) -> Result<(), String> {
        self.entry.cluster = self.matcher.cluster.clone();
        let last = |keys: [&str; 2]| self.given.iter().rev().find(|(key, _)| keys.contains(key));
        if self.matcher.flush_interval_min > self.matcher.flush_interval_max {
            let place = last(["flush_interval_min", "flush_interval_max"]).map(|(_, place)| place);
            let place = place.map_or("", String::as_str);
            return Err(format!("{place}: `flush_interval_min` is above `flush_interval_max`"));
        }
        // Each is a way to be placed, so the one given last overrides the other.
        if self.spare && last(["site", "spare"]).is_some_and(|(key, _)| *key == "site") {
            self.spare = false;
        }
        Ok(())
    }
}
