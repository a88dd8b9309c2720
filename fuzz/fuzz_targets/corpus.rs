//! Seeds are made by code at each start, so that they follow the protocol.

use std::fs;
use std::path::Path;

/// Adds `seeds` to this target's corpus, before libFuzzer reads it.
pub(crate) fn plant(seeds: impl IntoIterator<Item = Vec<u8>>) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(env!("CARGO_BIN_NAME"));
    fs::create_dir_all(&folder).expect("the corpus can be written");
    for (number, seed) in seeds.into_iter().enumerate() {
        fs::write(folder.join(format!("seed-{number}")), seed).expect("the corpus can be written");
    }
}
