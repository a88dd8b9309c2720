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
use std::ops::Range;
use std::path::Path;

use super::coverage::{self, Kind};
use super::format::files;

/// What a file costs beside its bytes, so that a few long ones are preferred to many stubs.
const FILE_BYTES: usize = 8 << 10;

struct Recording {
    name: String,
    text: String,
    kinds: BTreeSet<Kind>,
}

/// Writes conversations into `folder`: all that `seeds` give, or a few that cover every kind.
/// Returns a summary.
pub fn record(folder: &Path, seeds: Range<u64>, keeps_all: bool) -> Result<String, Box<dyn Error>> {
    fs::create_dir_all(folder)?;
    if !files(folder)?.is_empty() {
        return Err(
            format!("{} has conversations already; remove them first", folder.display()).into()
        );
    }
    let mut recordings = Vec::new();
    for seed in seeds {
        let conversations =
            scene::run(seed).map_err(|violation| format!("seed {seed}: {violation}"))?;
        recordings.extend(conversations.iter().enumerate().map(|(client, conversation)| {
            Recording {
                name: format!("{seed}-{client}.jsonl"),
                text: conversation.to_text(),
                kinds: coverage::kinds(conversation),
            }
        }));
    }
    if !keeps_all {
        recordings = cover(recordings)?;
    }
    for Recording { name, text, .. } in &recordings {
        fs::write(folder.join(name), text)?;
    }
    let bytes: usize = recordings.iter().map(|recording| recording.text.len()).sum();
    Ok(format!("{} conversations, {} kB", recordings.len(), bytes / 1000))
}

/// Greedily takes the recording that adds the most kinds for its size.
fn cover(mut recordings: Vec<Recording>) -> Result<Vec<Recording>, String> {
    let (mut missing, mut chosen) = (coverage::required(), Vec::new());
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
