//! Patterns of frames, and the numbers that this engine has chosen for the names in them.

use std::collections::BTreeMap;

use vast_core::wire::frame::{Reader, put_varint};
use vast_core::wire::{control, hot};

#[derive(Default)]
pub(crate) struct Numbers {
    values: BTreeMap<String, u64>,
    /// The last number of each kind that must rise.
    highest: BTreeMap<&'static str, u64>,
}

/// The kind of a name, if its numbers must rise.
fn rising_kind(name: &str) -> Option<&'static str> {
    ["seq#", "bulk#"].into_iter().find(|kind| name.starts_with(kind))
}

/// The words after the frame's name.
fn words(pattern: &str) -> Vec<&str> {
    pattern.split(' ').skip(1).filter(|word| !word.is_empty()).collect()
}

pub(crate) fn tag_of(pattern: &str) -> u8 {
    u8::from_str_radix(&words(pattern)[0][..2], 16).expect("a pattern starts with its tag")
}

impl Numbers {
    /// The body of a frame for the engine.
    pub(crate) fn fill(&self, pattern: &str) -> Vec<u8> {
        let mut body = Vec::new();
        for word in words(pattern) {
            match self.values.get(word) {
                Some(&value) if hot::is_hot(&body) => put_varint(&mut body, value),
                Some(value) => control::put_value(&mut body, value),
                None => body.extend(hex::decode(word).expect("hex, or a name that has a number")),
            }
        }
        body
    }

    /// Whether the engine's frame fits. If so, the names that were new now stand for its numbers.
    pub(crate) fn accept(&mut self, pattern: &str, body: &[u8]) -> bool {
        let Some(found) = self.fit(&words(pattern), body, hot::is_hot(body)) else { return false };
        for (name, value) in found {
            self.highest.extend(rising_kind(name).map(|kind| (kind, value)));
            self.values.insert(name.to_owned(), value);
        }
        true
    }

    fn fit<'a>(
        &self,
        words: &[&'a str],
        bytes: &[u8],
        is_hot: bool,
    ) -> Option<Vec<(&'a str, u64)>> {
        let Some((&word, words)) = words.split_first() else {
            return bytes.is_empty().then(Vec::new);
        };
        if word == "*" {
            return (0..=bytes.len())
                .find_map(|skipped| self.fit(words, &bytes[skipped..], is_hot));
        }
        if word != "_" && !word.contains('#') {
            let (head, rest) = bytes.split_at_checked(word.len() / 2)?;
            let fits = word.chars().zip(hex::encode(head).chars()).all(|(a, b)| a == '?' || a == b);
            return fits.then(|| self.fit(words, rest, is_hot))?;
        }
        let (value, rest) = if is_hot {
            let mut reader = Reader::new(bytes);
            (reader.varint().ok()?, reader.rest())
        } else {
            control::decode_prefix(bytes).ok()?
        };
        let mut found = self.fit(words, rest, is_hot)?;
        let floor = rising_kind(word).map(|kind| self.highest.get(kind).copied().unwrap_or(0));
        match self.values.get(word) {
            Some(&known) if known != value => return None,
            None if floor.is_some_and(|floor| value <= floor) => return None,
            None if word != "_" => found.push((word, value)),
            _ => {}
        }
        Some(found)
    }
}
