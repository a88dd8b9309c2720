//! The answer to a discovery Interest.

use bytes::Bytes;
use vast_client::ObjectName;

use crate::hex;
use crate::packet::sha256;

/// A set of names as discovery sends it: sorted, each followed by a line feed.
#[derive(Clone, Debug)]
pub(crate) struct Listing {
    pub(crate) content: Bytes,
    /// The first 8 bytes of the content's SHA-256, in hex.
    pub(crate) digest: String,
}

impl Listing {
    pub(crate) fn of<'a>(names: impl Iterator<Item = &'a ObjectName>) -> Self {
        let mut names: Vec<&str> = names.map(ObjectName::as_str).collect();
        names.sort_unstable();
        names.dedup();
        let content: String = names.into_iter().flat_map(|name| [name, "\n"]).collect();
        Self { digest: hex(&sha256(content.as_bytes()).as_ref()[..8]), content: content.into() }
    }

    /// The lines of a listing that are text.
    pub(crate) fn lines(content: &[u8]) -> impl Iterator<Item = &str> {
        content.split(|&byte| byte == b'\n').filter_map(|line| str::from_utf8(line).ok())
    }
}
