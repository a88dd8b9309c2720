//! The recorded conversations, which the TypeScript client replays too. See their README.

mod pattern;
mod replay;
mod sent;

use std::path::{Path, PathBuf};

use vast_core::sabotage::Sabotage;
use vast_sim::conversation::coverage;
use vast_sim::conversation::format::{Conversation, files};

fn checked_in() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/conversations")
}

fn read(folder: &Path) -> impl Iterator<Item = (PathBuf, Conversation)> {
    let paths = files(folder).unwrap_or_else(|error| panic!("{}: {error}", folder.display()));
    assert!(!paths.is_empty(), "{} has no conversations", folder.display());
    paths.into_iter().map(|path| match Conversation::read(&path) {
        Ok(conversation) => (path, conversation),
        Err(error) => panic!("{}: {error}", path.display()),
    })
}

#[test]
fn every_conversation_replays_as_recorded() {
    let folder = std::env::var_os("VAST_CONVERSATIONS").map_or_else(checked_in, PathBuf::from);
    let failures = read(&folder).filter_map(|(path, conversation)| {
        let (line, problem) = replay::run(&conversation).err()?;
        Some(format!("{}:{line}: {problem}", path.display()))
    });
    let failures: Vec<_> = failures.collect();
    assert!(failures.is_empty(), "{} differ:\n{}", failures.len(), failures.join("\n"));
}

#[test]
fn the_checked_in_conversations_contain_every_kind_of_call_event_frame_and_fault() {
    let mut missing = coverage::required();
    for (_, conversation) in read(&checked_in()) {
        missing = &missing - &coverage::kinds(&conversation);
    }
    assert!(missing.is_empty(), "record more, since none has {missing:?}");
}

#[test]
fn an_engine_with_a_bug_fails_the_replay() {
    for sabotage in [Sabotage::EarlyUnsubscribe, Sabotage::ForgetSeqs] {
        Sabotage::select(Some(sabotage));
        let fails = read(&checked_in()).any(|(_, it)| replay::run(&it).is_err());
        Sabotage::select(None);
        assert!(fails, "no conversation notices {sabotage:?}");
    }
}
