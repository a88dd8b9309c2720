//! Strings for C, in a buffer that is used again.

use std::ffi::c_char;

#[derive(Default)]
pub(crate) struct Texts(Vec<u8>);

impl Texts {
    /// The pointers are valid until the next call. A NUL within a text becomes a space.
    pub(crate) fn replace<const N: usize>(&mut self, texts: [&str; N]) -> [*const c_char; N] {
        self.0.clear();
        let starts = texts.map(|text| self.push(text));
        starts.map(|start| self.0[start..].as_ptr().cast())
    }

    /// The same for any number of texts.
    pub(crate) fn replace_list<'a>(
        &mut self,
        texts: impl Iterator<Item = &'a str>,
    ) -> Vec<*const c_char> {
        self.0.clear();
        let starts: Vec<_> = texts.map(|text| self.push(text)).collect();
        starts.into_iter().map(|start| self.0[start..].as_ptr().cast()).collect()
    }

    /// Returns where it starts.
    fn push(&mut self, text: &str) -> usize {
        let start = self.0.len();
        self.0.extend(text.bytes().map(|byte| if byte == 0 { b' ' } else { byte }));
        self.0.push(0);
        start
    }

    pub(crate) fn first(&self) -> *const c_char {
        if self.0.is_empty() { c"".as_ptr() } else { self.0.as_ptr().cast() }
    }
}
