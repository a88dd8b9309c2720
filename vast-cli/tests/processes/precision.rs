//! Rotations and precisions, from one `vast client` to another.

use serde_json::{Value, json};

use crate::cluster::{Cluster, EAST, WEST};
use crate::process::Process;

/// Ann, and bob who watches everywhere.
fn pair(cluster: &Cluster) -> (Process, Process) {
    let (ann, mut bob) = (cluster.shell("ann"), cluster.shell("bob"));
    bob.write(r#"{"op":"watch","id":"w","area":"everywhere"}"#);
    bob.event("ok");
    (ann, bob)
}

/// The largest difference between the numbers of two arrays.
fn error(put: &Value, seen: &Value) -> f64 {
    let (put, seen) = (put.as_array().unwrap(), seen.as_array().unwrap());
    assert_eq!(put.len(), seen.len());
    let pairs = put.iter().zip(seen);
    pairs.map(|(a, b)| (a.as_f64().unwrap() - b.as_f64().unwrap()).abs()).fold(0.0, f64::max)
}

#[test]
fn a_watcher_gets_every_version_within_its_precision() {
    let cluster = Cluster::start("", 1, &[WEST, EAST]);
    let (mut ann, bob) = pair(&cluster);
    let mut errors_max = [("at", 0.0), ("velocity", 0.0), ("rotation", 0.0)];
    // The ship tumbles across the border between the matchers.
    for version in 0..100 {
        let time = f64::from(version) / 7.0;
        let (sin, cos) = time.sin_cos();
        let mut put = json!({
            "op": "put",
            "object": "ship",
            "at": [400.0 + 15.0 * time, 500.0 + 9.0 * sin, cos],
            "velocity": [15.0, 9.0 * cos, -sin],
            "rotation": [0.6 * sin, 0.0, 0.8 * sin, cos],
        });
        if version == 0 {
            (put["precision"], put["rotation_precision"]) = (json!(0.01), json!(0.001));
        }
        ann.write(put.to_string());
        let seen = bob.event(if version == 0 { "enter" } else { "update" });
        assert_eq!(seen["version"], version);
        for (field, max) in &mut errors_max {
            *max = error(&put[*field], &seen[*field]).max(*max);
        }
    }
    // The lower bound shows that the first put's precisions stayed in use.
    for ((field, max), precision) in errors_max.into_iter().zip([0.01, 0.01, 0.001]) {
        assert!((precision / 10.0..=precision).contains(&max), "`{field}` was off by {max}");
    }
}

#[test]
fn a_rotation_stays_and_is_exact_once_the_precision_is_zero() {
    let cluster = Cluster::start("", 1, &[WEST]);
    let (mut ann, bob) = pair(&cluster);
    ann.write(
        r#"{"op":"put","object":"ship","at":[1,2],"precision":0.5,"rotation_precision":0.1}"#,
    );
    assert_eq!(bob.event("enter").get("rotation"), None);
    ann.write(r#"{"op":"put","object":"ship","at":[1,2],"rotation":[0,0.28,0,0.96]}"#);
    assert_eq!(bob.event("update")["rotation"], json!([0.0, 0.3, 0.0, 1.0]));
    ann.write(r#"{"op":"put","object":"ship","at":[1.2345,2],"precision":0}"#);
    let seen = bob.event("update");
    assert_eq!(seen["at"], json!([1.2345, 2]));
    assert_eq!(seen["rotation"], json!([0.0, 0.28, 0.0, 0.96]));
}
