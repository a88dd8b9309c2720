//! Escapes the characters that cannot be seen, so that names which differ by one do not look alike.

use std::borrow::Cow;
use std::fmt::Write;
use std::sync::LazyLock;

use regex_syntax::hir::{Class, ClassUnicode, HirKind};

/// Controls, format characters (zero-width and bidi among them), private and unassigned ones, every space but the
/// usual, and all that a font may leave out. The empty Braille cell is a blank that Unicode counts as a symbol.
const INVISIBLE: &str = r"[\p{Other}\p{Separator}\p{Default_Ignorable_Code_Point}\u{2800}--[ ]]";

static TABLE: LazyLock<ClassUnicode> =
    LazyLock::new(|| match regex_syntax::parse(INVISIBLE).map(|parsed| parsed.into_kind()) {
        Ok(HirKind::Class(Class::Unicode(class))) => class,
        other => unreachable!("the pattern is one class, not {other:?}"),
    });

fn is_invisible(character: char) -> bool {
    if character.is_ascii() {
        return character.is_ascii_control();
    }
    let ranges = TABLE.ranges();
    let next = ranges.get(ranges.partition_point(|range| range.end() < character));
    next.is_some_and(|range| range.start() <= character)
}

/// For people, with escapes like `\u{200b}`. The result is one line.
pub fn line(text: &str) -> Cow<'_, str> {
    replace(text, is_invisible, write_for_people)
}

/// The same, but line ends and tabs stay.
pub fn lines(text: &str) -> Cow<'_, str> {
    replace(text, |it| !matches!(it, '\n' | '\t') && is_invisible(it), write_for_people)
}

/// For a JSON text, with escapes like `\u200b`, which leave its value the same.
pub fn json(text: &str) -> Cow<'_, str> {
    // JSON has escaped the characters below a space already, but for its own layout.
    let is_escaped = |it: char| it > ' ' && is_invisible(it);
    replace(text, is_escaped, |character, out| {
        character
            .encode_utf16(&mut [0; 2])
            .iter()
            .for_each(|unit| _ = write!(out, "\\u{unit:04x}"));
    })
}

fn write_for_people(character: char, out: &mut String) {
    out.extend(character.escape_unicode());
}

fn replace(
    text: &str,
    is_escaped: impl Fn(char) -> bool,
    write: impl Fn(char, &mut String),
) -> Cow<'_, str> {
    if !text.contains(&is_escaped) {
        return text.into();
    }
    let mut out = String::new();
    for character in text.chars() {
        if is_escaped(character) { write(character, &mut out) } else { out.push(character) }
    }
    out.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_invisible_character_is_escaped() {
        let kinds = [
            ("controls", "\0\r\u{1b}\u{7f}\u{9b}"),
            ("zero width", "\u{200b}\u{200c}\u{200d}\u{2060}\u{feff}\u{ad}\u{180e}"),
            ("bidi", "\u{61c}\u{200e}\u{200f}\u{202a}\u{202e}\u{2066}\u{2069}"),
            ("spaces", "\u{a0}\u{1680}\u{2003}\u{2028}\u{2029}\u{202f}\u{3000}"),
            ("fillers", "\u{115f}\u{1160}\u{3164}\u{ffa0}\u{2800}"),
            ("selectors and tags", "\u{34f}\u{17b4}\u{180b}\u{fe0f}\u{e0100}\u{e0041}"),
            ("private and unassigned", "\u{e000}\u{ffff}\u{10ffff}"),
        ];
        for (kind, characters) in kinds {
            assert_eq!(lines(characters), characters.escape_unicode().to_string(), "{kind}");
        }
        assert_eq!([line("a\n\tb"), lines("a\n\tb")], [r"a\u{a}\u{9}b", "a\n\tb"]);
    }

    #[test]
    fn every_script_stays_readable() {
        let text = "ann \"é\" e\u{301} Жанна أحمد नमस्ते สวัสดี 안나 安 🙂";
        assert_eq!([line(text), lines(text), json(text)], [text; 3]);
    }

    #[test]
    fn json_keeps_its_value_with_any_character() {
        let all: String = (char::MIN..=char::MAX).collect();
        let plain = serde_json::to_string_pretty(&[&all]).unwrap();
        let escaped = json(&plain);
        assert!(serde_json::from_str::<[String; 1]>(&escaped).unwrap() == [all]);
        assert!(lines(&escaped) == escaped);
        assert_eq!(json("\"a\u{200b}\u{e0041}\""), r#""a\u200b\udb40\udc41""#);
    }
}
