//! Names that differ by a character that cannot be seen do not look alike.

use std::fs;

use serde_json::{Value, json};

use crate::cluster::{Cluster, WEST};
use crate::process::{eventually, run, vast};

/// Zero-width, bidi, a filler that Rust's `{:?}` leaves alone, a variation selector, and a tag.
const ODD: &str = "an\u{200b}\u{202e}\u{3164}\u{fe0f}\u{e0041}n";
const AS_TEXT: &str = r"an\u{200b}\u{202e}\u{3164}\u{fe0f}\u{e0041}n";
const AS_JSON: &str = r"an\u200b\u202e\u3164\ufe0f\udb40\udc41n";

#[track_caller]
fn assert_shows(text: &str, escaped: &str) {
    assert!(text.is_ascii() && text.contains(escaped), "{text}");
}

#[test]
fn a_client_escapes_names_channels_groups_and_reasons() {
    let cluster = Cluster::start("", 1, &[WEST]);
    let mut gs = cluster.shell_with("gs", "--role server", "");
    let mut odd = cluster.shell_with(ODD, &format!("--group {ODD}"), "");
    odd.write(json!({"op":"subscribe","id":"s","channel":ODD,"area":"everywhere"}).to_string());
    odd.event("ok");
    let reason = format!("{ODD}\u{a0}\u{1b}[2J\nerror: forged");
    for line in [
        json!({"op":"presence"}),
        json!({"op":"subscribe","id":"s","channel":ODD,"area":"everywhere","echo":true}),
        json!({"op":"publish","channel":ODD,"area":"everywhere","text":""}),
        json!({"op":"flush"}),
        json!({"op":ODD}),
        json!({"op":"disconnect","client":ODD,"reason":reason}),
    ] {
        gs.write(line.to_string());
    }
    let lines = gs.finish().success();
    let line = |event: &str| {
        let start = format!(r#"{{"event":"{event}""#);
        lines.iter().find(|line| line.starts_with(&start)).expect(event)
    };
    ["joined", "message", "error"].iter().for_each(|event| assert_shows(line(event), AS_JSON));
    let joined: Value = serde_json::from_str(line("joined")).unwrap();
    assert_eq!([&joined["name"], &joined["groups"][0]], [ODD, ODD]);

    assert_eq!(odd.event("closed")["message"], reason);
    let expected = format!("error: {AS_TEXT}\\u{{a0}}\\u{{1b}}[2J\\u{{a}}error: forged\n");
    assert_eq!(odd.finish().stderr, expected);
}

#[test]
fn bans_and_both_kinds_of_log_escape_a_name() {
    for (format, logged) in [("text", AS_TEXT), ("json", r"\u3164")] {
        let settings = format!("bans_file = 'bans.json'\nlog_format = '{format}'");
        let cluster = Cluster::start(&settings, 1, &[]);
        let printed = run(&mut cluster.admin(&format!("ban {ODD}"))).success();
        assert_shows(&printed[0], AS_TEXT);
        assert_shows(&cluster.entries[0].process.logged("to ban a name"), logged);
        assert_shows(&cluster.entries[0].call("/api/bans", None), AS_JSON);
        let read = || fs::read_to_string(cluster.path().join("etc/bans.json")).unwrap();
        let saved = eventually("it is saved", || Some(read()).filter(|it| it.contains("name")));
        assert_shows(&saved, AS_JSON);
    }
}

#[test]
fn a_wrong_argument_is_quoted_escaped() {
    let home = std::env::temp_dir();
    for arguments in [format!("ticket --name {ODD}/1"), format!("ticket --name ann --role {ODD}")] {
        let ended = run(&mut vast(&home, &arguments));
        ended.assert_failure(2, AS_TEXT);
        assert!(ended.stderr.is_ascii(), "{ended:?}");
    }
}
