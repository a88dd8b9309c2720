//! Reading files that people write or copy, in whatever form their tools have saved them.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::Error;

const FILE_BYTES_MAX: u64 = 4 << 20;

/// A file's text with `\n` line ends, whether it is UTF-8, UTF-16 or UTF-32, marked or not.
pub fn read_text(path: &Path) -> Result<String, Error> {
    read_text_up_to(path, FILE_BYTES_MAX)
}

/// [`read_text`] for a file that may be larger than any that a person writes.
pub fn read_text_up_to(path: &Path, bytes_max: u64) -> Result<String, Error> {
    let fail = |problem: String| Error::File { path: path.to_owned(), problem };
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(bytes_max.saturating_add(1)).read_to_end(&mut bytes))
        .map_err(|cause| fail(cause.to_string()))?;
    if bytes.len() as u64 > bytes_max {
        return Err(fail(format!("it has more than {bytes_max} bytes")));
    }
    decode(&bytes).map_err(|before| {
        let line = line_of(&before, before.len());
        fail(format!("line {line} is not valid Unicode; save the file as UTF-8"))
    })
}

/// On failure, the text before the first bad byte.
fn decode(bytes: &[u8]) -> Result<String, String> {
    // Without a mark, the zero bytes of a first character in ASCII tell the encoding.
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [_, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes)?,
        [0, 0, ..] => utf32(bytes, u32::from_be_bytes)?,
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => String::from_utf8(bytes.to_vec()).map_err(|error| {
            String::from_utf8_lossy(&bytes[..error.utf8_error().valid_up_to()]).into_owned()
        })?,
    };
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (units, rest) = bytes.as_chunks();
    collect(char::decode_utf16(units.iter().copied().map(unit)).map(Result::ok), rest)
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Result<String, String> {
    let (units, rest) = bytes.as_chunks();
    collect(units.iter().copied().map(unit).map(char::from_u32), rest)
}

fn collect(characters: impl Iterator<Item = Option<char>>, rest: &[u8]) -> Result<String, String> {
    let mut text = String::new();
    for character in characters {
        match character {
            Some(character) => text.push(character),
            None => return Err(text),
        }
    }
    if rest.is_empty() { Ok(text) } else { Err(text) }
}

/// The line, counted from 1, on which the byte at `offset` stands.
pub fn line_of(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_unicode_encoding_reads_alike() {
        for mark in ["", "\u{feff}"] {
            let text = format!("{mark}a = 'é🎲'\r\nb = 2\r\n");
            let encodings: [Vec<u8>; 5] = [
                text.bytes().collect(),
                text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                text.chars().map(u32::from).flat_map(u32::to_le_bytes).collect(),
                text.chars().map(u32::from).flat_map(u32::to_be_bytes).collect(),
            ];
            for bytes in encodings {
                assert_eq!(decode(&bytes).as_deref(), Ok("a = 'é🎲'\nb = 2\n"));
            }
        }
    }

    #[test]
    fn a_legacy_code_page_is_refused_where_it_first_shows() {
        assert_eq!(decode(b"a = 1\nb = '\xe9'"), Err("a = 1\nb = '".to_owned()));
    }
}
