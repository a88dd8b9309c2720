//! Reading files that people write, and pointing at their mistakes.

pub use vast_net::text::{line_of, read_text};

/// The known word that `word` was most likely meant to be, if any is close.
pub fn suggest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let sorted = |text: &str| {
        let text = text.to_lowercase();
        let mut parts: Vec<&str> = text.split(['_', '-', '.', ' ']).collect();
        parts.sort_unstable();
        parts.join("_")
    };
    let likeness = |known: &str| {
        let as_written = strsim::normalized_damerau_levenshtein(word, known);
        as_written.max(strsim::normalized_damerau_levenshtein(&sorted(word), &sorted(known)))
    };
    let scored = known.into_iter().map(|known| (likeness(known), known));
    let (score, best) = scored.max_by(|a, b| a.0.total_cmp(&b.0))?;
    (score >= 0.6).then_some(best)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slips_and_swapped_words_get_a_suggestion_and_strangers_none() {
        let known = ["max_clients", "listen", "failure_timeout"];
        for word in ["max_client", "clients_max", "Max-Clients"] {
            assert_eq!(suggest(word, known), Some("max_clients"));
        }
        assert_eq!(suggest("colour", known), None);
    }
}
