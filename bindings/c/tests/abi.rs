//! Programs that were compiled with an earlier header keep working.
//!
//! `abi/N.txt` has the declarations of version N, one a line. It is written once and never changed.

use std::path::Path;
use std::{env, fs};

const HEADER: &str = include_str!("../include/vast.h");
const VERSION: &str = "#define VAST_ABI_VERSION ";

/// The generated part of a header, without comments or layout.
fn declarations(header: &str) -> Vec<String> {
    let start = header.find(VERSION).unwrap();
    let end = header.find("/* What follows is compiled into the program").unwrap();
    let (mut found, mut open) = (Vec::new(), String::new());
    for line in header[start..end].lines().map(str::trim) {
        if line.starts_with("#define") {
            found.push(line.to_owned());
        } else if !line.is_empty()
            && !line.starts_with(['/', '#'])
            && !line.contains("extern \"C\"")
        {
            open.extend([" ", line]);
            if line.ends_with(';') && open.contains('{') == open.contains('}') {
                found.push(std::mem::take(&mut open).trim().to_owned());
            }
        }
    }
    found
}

/// The declarations of an earlier version that `header` does not honour.
fn broken<'a>(earlier: &'a str, header: &str) -> Vec<&'a str> {
    let present = declarations(header);
    let is_honoured = |old: &str| match old.split_once('}') {
        // Points and rotations lie within other structs, so they alone cannot grow.
        Some((fields, name)) if ![" VastPoint;", " VastRotation;"].contains(&name) => {
            present.iter().any(|new| new.starts_with(fields))
        }
        _ => present.iter().any(|new| new == old),
    };
    earlier.lines().filter(|old| !old.starts_with(VERSION) && !is_honoured(old)).collect()
}

fn record(version: u32) -> std::path::PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/abi/{version}.txt"))
}

#[test]
fn the_header_has_a_version_of_its_own_and_honours_all_earlier_ones() {
    let present = declarations(HEADER).join("\n") + "\n";
    let version = present.lines().next().unwrap()[VERSION.len()..].parse().unwrap();
    if env::var_os("RECORD_ABI").is_some() && !record(version).exists() {
        fs::write(record(version), &present).unwrap();
    }
    let read = |version| {
        fs::read_to_string(record(version)).expect("run `RECORD_ABI=1 cargo test -p vast-c`")
    };
    for earlier in 1..=version {
        assert_eq!(broken(&read(earlier), HEADER), [""; 0], "version {earlier} is broken");
    }
    assert!(read(version) == present, "the header has additions; raise `VAST_ABI_VERSION`");
}

#[test]
fn a_change_is_a_break_but_a_field_at_the_end_is_not() {
    let present = declarations(HEADER).join("\n");
    for (old, new, breaks) in [
        ("VAST_EVENT_GAP 15", "VAST_EVENT_GAP 16", 1),
        ("vast_shutdown(uint32_t", "vast_shutdown(uint64_t", 1),
        ("VastResult vast_room(", "VastResult vast_space(", 1),
        ("uint32_t events_kept;", "uint32_t events_kept;\nuint32_t new;", 1),
        ("} VastPoint;", "double w;\n} VastPoint;", 1),
        ("} VastRotation;", "float v;\n} VastRotation;", 1),
        ("} VastPut;", "double new;\n} VastPut;", 0),
    ] {
        assert!(HEADER.contains(old));
        assert_eq!(broken(&present, &HEADER.replace(old, new)).len(), breaks, "{new}");
    }
}
