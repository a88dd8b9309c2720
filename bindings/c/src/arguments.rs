//! Checks what C passes. Every pointer here must be null or valid for the call.

use std::ffi::{CStr, c_char, c_void};
use std::mem::MaybeUninit;
use std::slice;

use vast_client::Error;

use crate::error::invalid;

/// No struct will grow this large, so a larger `size` means that the caller never set it.
const STRUCT_BYTES_MAX: usize = 4096;

pub(crate) fn required<T>(what: &str, argument: Option<T>) -> Result<T, Error> {
    argument.ok_or_else(|| invalid(format!("`{what}` is null")))
}

/// An out-parameter that must not be null. It is set to `empty`, which stays if the call fails.
pub(crate) fn output<'a, T>(
    what: &str,
    place: Option<&'a mut MaybeUninit<T>>,
    empty: T,
) -> Result<&'a mut T, Error> {
    Ok(required(what, place)?.write(empty))
}

/// Sets an out-parameter that may be null.
pub(crate) fn optional_output<T>(place: Option<&mut MaybeUninit<T>>, value: T) {
    if let Some(place) = place {
        place.write(value);
    }
}

pub(crate) unsafe fn text<'a>(what: &str, text: *const c_char) -> Result<&'a str, Error> {
    let start = required(what, (!text.is_null()).then_some(text))?;
    let text = unsafe { CStr::from_ptr(start) }.to_str();
    text.map_err(|error| invalid(format!("`{what}` is not UTF-8: {error}")))
}

pub(crate) unsafe fn array<'a, T>(
    what: &str,
    start: *const T,
    count: usize,
) -> Result<&'a [T], Error> {
    if count == 0 {
        return Ok(&[]);
    }
    required(what, (!start.is_null()).then_some(()))?;
    if count > isize::MAX as usize / size_of::<T>() {
        return Err(invalid(format!("`{what}` cannot be {count} long; was that negative?")));
    }
    Ok(unsafe { slice::from_raw_parts(start, count) })
}

pub(crate) unsafe fn texts<'a>(
    what: &str,
    start: *const *const c_char,
    count: u32,
) -> Result<Vec<&'a str>, Error> {
    let (items, item) = (unsafe { array(what, start, count as usize) }?, format!("{what}[]"));
    items.iter().map(|it| unsafe { text(&item, *it) }).collect()
}

pub(crate) unsafe fn bytes<'a>(
    what: &str,
    start: *const c_void,
    size: usize,
) -> Result<&'a [u8], Error> {
    unsafe { array(what, start.cast(), size) }
}

pub(crate) fn check_flags(what: &str, flags: u32, known: u32) -> Result<(), Error> {
    match flags & !known {
        0 => Ok(()),
        unknown => Err(invalid(format!("`{what}` has the unknown flags {unknown:#x}"))),
    }
}

/// A struct that starts with its size as a `u32`, and for which any bytes are a value.
pub(crate) unsafe trait Extensible: Copy {
    /// Its size in the first version that had it: up to the end of what was then its last field.
    const BYTES_MIN: usize;
}

/// Reads a struct that was compiled against any version of the header. Fields that its version
/// lacks are zero. A null pointer gives all zeros.
pub(crate) unsafe fn or_defaults<T: Extensible>(what: &str, given: *const T) -> Result<T, Error> {
    let mut value = MaybeUninit::<T>::zeroed();
    if !given.is_null() {
        let size = unsafe { given.cast::<u32>().read() } as usize;
        if !(T::BYTES_MIN..=STRUCT_BYTES_MAX).contains(&size) {
            return Err(invalid(format!(
                "`{what}->size` is {size}; set it to the struct's sizeof"
            )));
        }
        let (start, known) = (given.cast::<u8>(), size.min(size_of::<T>()));
        let newer = unsafe { slice::from_raw_parts(start.add(known), size - known) };
        if newer.iter().any(|byte| *byte != 0) {
            return Err(invalid(format!("`{what}` sets a field that needs a newer library")));
        }
        unsafe { start.copy_to_nonoverlapping(value.as_mut_ptr().cast(), known) };
    }
    Ok(unsafe { value.assume_init() })
}

pub(crate) unsafe fn sized<T: Extensible>(what: &str, given: *const T) -> Result<T, Error> {
    required(what, (!given.is_null()).then_some(()))?;
    unsafe { or_defaults(what, given) }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A struct that had two fields at first, and has three now.
    unsafe impl Extensible for [u32; 3] {
        const BYTES_MIN: usize = 8;
    }

    fn read(given: &[u32]) -> Option<[u32; 3]> {
        unsafe { sized("options", given.as_ptr().cast()) }.ok()
    }

    #[test]
    fn a_struct_of_an_older_header_gets_defaults() {
        assert_eq!(read(&[8, 1, 99]), Some([8, 1, 0]));
    }

    #[test]
    fn a_struct_of_a_newer_header_passes_unless_it_asks_for_more() {
        assert_eq!(read(&[16, 1, 2, 0]), Some([16, 1, 2]));
        assert_eq!(read(&[16, 1, 2, 3]), None);
    }

    #[test]
    fn a_size_that_was_never_set_is_refused() {
        assert_eq!([read(&[0, 1, 2]), read(&[u32::MAX, 1, 2])], [None, None]);
    }
}
