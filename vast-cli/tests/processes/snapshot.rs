//! The lists in `compat/`, to which a release may add lines but from which it may take none.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

pub(crate) fn compat(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../compat").join(name)
}

#[track_caller]
pub(crate) fn assert_snapshot(name: &str, lines: impl IntoIterator<Item = String>) {
    let path = compat(name);
    let released: BTreeSet<String> =
        fs::read_to_string(&path).unwrap().lines().map(str::to_owned).collect();
    let present: BTreeSet<String> = lines.into_iter().collect();
    let gone = text(released.difference(&present));
    assert!(gone.is_empty(), "users rely on these lines of compat/{name}:\n{gone}");
    let new = text(present.difference(&released));
    if std::env::var_os("ADD_TO_SNAPSHOTS").is_some() {
        fs::write(path, text(present.iter())).unwrap();
    } else {
        assert!(new.is_empty(), "ADD_TO_SNAPSHOTS=1 adds to compat/{name}, for good:\n{new}");
    }
}

fn text<'a>(lines: impl Iterator<Item = &'a String>) -> String {
    lines.map(|line| line.clone() + "\n").collect()
}
