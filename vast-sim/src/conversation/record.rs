//! Records conversations of the Rust engine with simulated servers.

mod agreement;
mod expectations;
mod game;
mod patterns;
mod recorder;
mod scene;

use std::collections::BTreeSet;
use std::error::Error;
use std::fs;
use std::io::Write;
use std::ops::Range;
use std::path::Path;

use vast_core::wire::revision::Revision;

use super::coverage::{self, Kind};
use super::format::{Conversation, files};

/// What a file costs beside its bytes, so that a few long ones are preferred to many stubs.
const FILE_BYTES: usize = 8 << 10;

struct Recording {
    name: String,
    text: String,
    kinds: BTreeSet<Kind>,
}

/// Writes conversations into `folder`: all that `seeds` give, or a few with the kinds that it
/// lacks. Returns a summary.
pub fn record(folder: &Path, seeds: Range<u64>, keeps_all: bool) -> Result<String, Box<dyn Error>> {
    fs::create_dir_all(folder)?;
    let mut missing = coverage::required();
    for path in files(folder)? {
        missing = &missing - &coverage::kinds(&Conversation::read(&path)?);
    }
    let mut recordings = Vec::new();
    for seed in seeds {
        let conversations =
            scene::run(seed).map_err(|violation| format!("seed {seed}: {violation}"))?;
        recordings.extend(conversations.iter().enumerate().map(|(client, conversation)| {
            Recording {
                name: format!("r{}-{seed}-{client}.jsonl", Revision::NEWEST.0),
                text: conversation.to_text(),
                kinds: coverage::kinds(conversation),
            }
        }));
    }
    if !keeps_all {
        recordings = cover(recordings, missing)?;
    }
    for Recording { name, text, .. } in &recordings {
        let path = folder.join(name);
        let failure =
            |error| format!("{}: {error}; give other seeds or another folder", path.display());
        fs::File::create_new(&path).map_err(failure)?.write_all(text.as_bytes())?;
    }
    let bytes: usize = recordings.iter().map(|recording| recording.text.len()).sum();
    Ok(format!("{} conversations, {} kB", recordings.len(), bytes / 1000))
}

/// Greedily takes the recording that adds the most kinds for its size.
fn cover(
    mut recordings: Vec<Recording>,
    mut missing: BTreeSet<Kind>,
) -> Result<Vec<Recording>, String> {
    let mut chosen = Vec::new();
    while !missing.is_empty() {
        let worth = |recording: &Recording| {
            (recording.kinds.intersection(&missing).count() << 32)
                / (FILE_BYTES + recording.text.len())
        };
        let best = (0..recordings.len()).max_by_key(|&index| worth(&recordings[index]));
        let Some(best) = best.filter(|&best| worth(&recordings[best]) > 0) else {
            return Err(format!("no conversation has {missing:?}; give more seeds"));
        };
        let best = recordings.swap_remove(best);
        missing.retain(|kind| !best.kinds.contains(kind));
        chosen.push(best);
    }
    Ok(chosen)
}
