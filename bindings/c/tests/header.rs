//! The committed header is the one that the sources give.

use std::path::Path;
use std::{env, fs};

#[test]
fn the_header_is_up_to_date() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut config = cbindgen::Config::from_file(root.join("header/cbindgen.toml")).unwrap();
    config.header = Some(include_str!("../header/head.h").trim_end().to_owned());
    config.trailer = Some(include_str!("../header/tail.h").trim_end().to_owned());
    let builder = cbindgen::Builder::new().with_config(config).with_src(root.join("src/lib.rs"));
    let mut fresh = Vec::new();
    builder.generate().unwrap().write(&mut fresh);

    let path = root.join("include/vast.h");
    if env::var_os("UPDATE_HEADER").is_some() {
        fs::write(&path, &fresh).unwrap();
    }
    let is_fresh = fs::read(&path).unwrap() == fresh;
    assert!(is_fresh, "vast.h is stale; run `UPDATE_HEADER=1 cargo test -p vast-c`");
}
