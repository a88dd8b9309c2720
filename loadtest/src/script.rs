//! Clients that follow a script and log what they hear, for measurements that no crowd can make.
//!
//! `scripts/bench lanes` writes the scripts and reads the logs. Neither format is stable.

mod action;
mod group;
mod log;
mod progress;

use std::io::Write;
use std::sync::OnceLock;

use anyhow::{Context, Result};
use serde::Deserialize;
use vast_net::{Clock, Ticket};

use self::group::Group;
use self::progress::Progress;
use crate::scenario::Span;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Script {
    /// The run ends sooner if groups await events, and all have come.
    duration: Span,
    groups: Vec<Group>,
}

/// Plays each group on a thread of its own, and prints all that was logged as one JSON list.
pub(crate) fn run(script: &str, ticket: &str) -> Result<()> {
    let Script { duration, groups } = serde_json::from_str(script).context("bad script")?;
    let ticket = Ticket::parse(ticket)?;
    let progress = Progress {
        clock: Clock::start(),
        duration: duration.0,
        unready: groups.len().into(),
        awaiting: groups.iter().filter(|group| group.awaits.is_some()).count().into(),
        start: OnceLock::new(),
        early_end: OnceLock::new(),
    };
    let play = |group: &Group, seed| {
        let log = group.play(&ticket, seed, &progress);
        // The others would wait for this group for ever.
        log.inspect_err(|_| _ = progress.early_end.set(progress.clock.now()))
    };
    let logs = std::thread::scope(|scope| {
        let spawn = |(group, seed)| scope.spawn(move || play(group, seed));
        let threads: Vec<_> = groups.iter().zip(0..).map(spawn).collect();
        let logs = threads.into_iter().map(|thread| thread.join().expect("a group has panicked"));
        logs.collect::<Result<Vec<_>>>()
    })?;
    let entries: Vec<_> = logs.iter().flatten().collect();
    Ok(writeln!(std::io::stdout(), "{}", serde_json::to_string(&entries)?)?)
}
