//! How the files of golden vectors write bytes and updates.

use serde_json::{Value, json};
use vast_core::wire::hot::Update;

pub(crate) fn unhex(text: &Value) -> Vec<u8> {
    let digits = text.as_str().unwrap();
    (0..digits.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap())
        .collect()
}

pub(crate) fn update_json(update: &Update<'_>) -> Value {
    let Update { key, version, state_version, motion, state } = update;
    let mut value = json!({
        "key": key, "version": version, "state_version": state_version, "motion": motion, "state": state,
    });
    if motion.has_extras() {
        value["motion"]["rotation"] = json!(motion.rotation);
        value["motion"]["precision"] = json!(motion.precision);
    }
    if motion.input != 0 {
        value["motion"]["input"] = json!(motion.input);
    }
    value
}
