//! `bans_file`: an entry server's bans on disk, for when every server is down at once.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use serde::{Deserialize, Serialize};
use vast_cluster::EntryServer;
use vast_core::escape;
use vast_core::name::Name;
use vast_core::time::Time;
use vast_core::wire::cluster::Ban;

const VERSION: u32 = 1;
/// Room for millions of bans.
const FILE_BYTES_MAX: u64 = 1 << 30;
const SAVE_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Deserialize)]
struct Head {
    version: u32,
}

#[derive(PartialEq, Serialize, Deserialize)]
struct Stored {
    version: u32,
    bans: Vec<Row>,
}

/// Separate from `Ban`, so that the wire can change and the file stay. Lifted bans are kept too, to
/// overrule another entry server's older file.
#[derive(PartialEq, Serialize, Deserialize)]
struct Row {
    game: Name,
    name: Name,
    issued_micros: Time,
    until_micros: Time,
}

pub(crate) struct BansFile {
    path: PathBuf,
    saved: Option<Stored>,
    looked: Instant,
    is_failing: bool,
}

impl BansFile {
    /// Gives `entry` the bans in the file. One that cannot be read or written stops the start.
    pub(crate) fn open(path: &Path, entry: &EntryServer) -> anyhow::Result<Self> {
        restore(path, entry).with_context(|| format!("cannot read {}", path.display()))?;
        let mut file =
            Self { path: path.to_owned(), saved: None, looked: Instant::now(), is_failing: false };
        file.save(entry).map(|()| file)
    }

    /// Saves now and then. A full disk is no reason to stop serving.
    pub(crate) fn poll(&mut self, entry: &EntryServer) {
        if self.looked.elapsed() < SAVE_INTERVAL {
            return;
        }
        self.looked = Instant::now();
        let failure = self.save(entry).err();
        if let Some(error) = failure.as_ref().filter(|_| !self.is_failing) {
            tracing::warn!("new bans are only in memory: {error:#}");
        }
        self.is_failing = failure.is_some();
    }

    pub(crate) fn save(&mut self, entry: &EntryServer) -> anyhow::Result<()> {
        let row = |Ban { game, name, issued, until }| Row {
            game,
            name,
            issued_micros: issued,
            until_micros: until,
        };
        let bans = entry.with(move |entry, _| entry.bans().cloned().map(row).collect());
        let Some(stored) = bans.map(|bans| Stored { version: VERSION, bans }) else {
            return Ok(());
        };
        if self.saved.as_ref() != Some(&stored) {
            replace(&self.path, escape::json(&serde_json::to_string_pretty(&stored)?).as_bytes())
                .with_context(|| format!("cannot write {}", self.path.display()))?;
            self.saved = Some(stored);
        }
        Ok(())
    }
}

fn restore(path: &Path, entry: &EntryServer) -> anyhow::Result<()> {
    if !path.try_exists()? {
        return Ok(());
    }
    let text = vast_net::text::read_text_up_to(path, FILE_BYTES_MAX)?;
    let Head { version } = serde_json::from_str(&text)?;
    ensure!(version == VERSION, "it is of version {version}, and this reads only {VERSION}");
    let Stored { bans, .. } = serde_json::from_str(&text)?;
    let restored = entry.with(|entry, now| {
        bans.into_iter().try_for_each(|Row { game, name, issued_micros, until_micros }| {
            entry.restore_ban(now, Ban { game, name, issued: issued_micros, until: until_micros })
        })
    });
    Ok(restored.context("the entry server has stopped")??)
}

/// In one step, so that a crash leaves the old file or the new.
fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let mut draft = path.as_os_str().to_owned();
    draft.push(".new");
    path.parent().map(fs::create_dir_all).transpose()?;
    let mut file = File::create(&draft)?;
    file.write_all(bytes)?;
    file.sync_all()?;
    fs::rename(draft, path)
}
