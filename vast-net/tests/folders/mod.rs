//! A new cluster's keys in a temporary folder.

use std::sync::Arc;

use tempfile::TempDir;
use vast_net::{Identity, KeyFolders, Keys};

pub(crate) fn on_disk() -> (TempDir, KeyFolders) {
    let dir = TempDir::new().unwrap();
    let folders = KeyFolders { keys: dir.path().join("keys"), signing: dir.path().join("signing") };
    folders.create().unwrap();
    (dir, folders)
}

pub(crate) fn load(folders: &KeyFolders) -> Arc<Keys> {
    Keys::new(Identity::load(&folders.keys).unwrap()).unwrap()
}
