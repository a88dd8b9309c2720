//! Type, length, value.

use super::Malformed;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Element<'a> {
    pub(crate) kind: u64,
    pub(crate) value: &'a [u8],
    /// Where its type begins and its value ends, in the bytes that it was read from.
    pub(crate) start: usize,
    pub(crate) end: usize,
}

impl Element<'_> {
    pub(crate) fn integer(self) -> Result<u64, Malformed> {
        integer(self.value)
    }
}

pub(crate) fn integer(bytes: &[u8]) -> Result<u64, Malformed> {
    match bytes.len() {
        1 | 2 | 4 | 8 => Ok(big_endian(bytes)),
        _ => Err(Malformed("an integer has 1, 2, 4 or 8 bytes")),
    }
}

fn big_endian(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

/// A variable-size number and its size, or `None` if the bytes end within it.
fn number(bytes: &[u8]) -> Result<Option<(u64, usize)>, Malformed> {
    let (size, least) = match bytes.first() {
        None => return Ok(None),
        Some(253) => (3, 253),
        Some(254) => (5, 1 << 16),
        Some(255) => (9, 1 << 32),
        Some(&small) => return Ok(Some((small.into(), 1))),
    };
    match bytes.get(1..size).map(big_endian) {
        // Names are compared as bytes, so each must have one encoding.
        Some(number) if number < least => Err(Malformed("a number is not in its shortest form")),
        number => Ok(number.map(|number| (number, size))),
    }
}

/// The type, the length and their size together, or `None` if the bytes end within them.
pub(super) fn header(bytes: &[u8]) -> Result<Option<(u64, u64, usize)>, Malformed> {
    let Some((kind, first)) = number(bytes)? else { return Ok(None) };
    Ok(number(&bytes[first..])?.map(|(length, second)| (kind, length, first + second)))
}

fn element(bytes: &[u8], start: usize) -> Result<Element<'_>, Malformed> {
    const SHORT: Malformed = Malformed("an element is cut short");
    let (kind, length, size) = header(&bytes[start..])?.ok_or(SHORT)?;
    if kind == 0 || kind > u32::MAX.into() {
        return Err(Malformed("a type is out of range"));
    }
    let length = usize::try_from(length).map_err(|_| SHORT)?;
    let value = bytes[start + size..].get(..length).ok_or(SHORT)?;
    Ok(Element { kind, value, start, end: start + size + length })
}

/// The elements one after another, up to the first malformed one.
pub(crate) fn elements(bytes: &[u8]) -> impl Iterator<Item = Result<Element<'_>, Malformed>> {
    let mut at = 0;
    std::iter::from_fn(move || {
        let next = (at < bytes.len()).then(|| element(bytes, at))?;
        at = next.map_or(bytes.len(), |element| element.end);
        Some(next)
    })
}

/// The one element that fills `bytes`.
pub(crate) fn only(bytes: &[u8]) -> Result<Element<'_>, Malformed> {
    let element = element(bytes, 0)?;
    if element.end < bytes.len() {
        return Err(Malformed("bytes follow the element"));
    }
    Ok(element)
}

/// Picks out the types of `order`. Any other, or one out of order, is skipped unless it is critical.
pub(crate) fn fields<const N: usize>(
    bytes: &[u8],
    order: [u64; N],
) -> Result<[Option<Element<'_>>; N], Malformed> {
    let (mut found, mut next) = ([None; N], 0);
    for element in elements(bytes) {
        let element = element?;
        if let Some(skipped) = order[next..].iter().position(|&kind| kind == element.kind) {
            found[next + skipped] = Some(element);
            next += skipped + 1;
        } else if element.kind <= 31 || element.kind % 2 == 1 {
            return Err(Malformed("a critical element is unknown or out of order"));
        }
    }
    Ok(found)
}

fn put_number(out: &mut Vec<u8>, number: u64) {
    let (mark, size) = match number {
        0..253 => return out.push(number as u8),
        253..0x1_0000 => (253, 2),
        0x1_0000..0x1_0000_0000 => (254, 4),
        _ => (255, 8),
    };
    out.push(mark);
    out.extend_from_slice(&number.to_be_bytes()[8 - size..]);
}

pub(crate) fn put(out: &mut Vec<u8>, kind: u64, value: &[u8]) {
    put_number(out, kind);
    put_number(out, value.len() as u64);
    out.extend_from_slice(value);
}

pub(crate) fn put_integer(out: &mut Vec<u8>, kind: u64, number: u64) {
    let size = (8 - number.leading_zeros() as usize / 8).next_power_of_two();
    put(out, kind, &number.to_be_bytes()[8 - size..]);
}

pub(crate) fn wrap(kind: u64, value: &[u8]) -> Vec<u8> {
    let mut out = Vec::with_capacity(value.len() + 6);
    put(&mut out, kind, value);
    out
}
