//! Hierarchical names.

use std::borrow::Borrow;
use std::fmt;
use std::str::FromStr;

use bytes::Bytes;

use super::{Malformed, tlv};

/// The encoded components of a name. One name is a prefix of another just when its bytes are.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Name(Bytes);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Component<'a> {
    pub(crate) kind: u64,
    pub(crate) value: &'a [u8],
}

impl<'a> Component<'a> {
    pub(crate) const PARAMETERS_DIGEST: u64 = 2;
    pub(crate) const GENERIC: u64 = 8;
    pub(crate) const SEGMENT: u64 = 50;

    pub(crate) fn text(self) -> Option<&'a str> {
        str::from_utf8(self.value).ok().filter(|_| self.kind == Self::GENERIC)
    }

    pub(crate) fn decimal(self) -> Option<u64> {
        self.text().filter(|text| text.bytes().all(|byte| byte.is_ascii_digit()))?.parse().ok()
    }

    pub(crate) fn segment(self) -> Option<u64> {
        tlv::integer(self.value).ok().filter(|_| self.kind == Self::SEGMENT)
    }
}

impl Name {
    pub(crate) const TYPE: u64 = 7;

    pub(crate) fn decode(components: Bytes) -> Result<Self, Malformed> {
        for component in tlv::elements(&components) {
            let tlv::Element { kind, value, .. } = component?;
            if kind > 0xffff || (kind <= Component::PARAMETERS_DIGEST && value.len() != 32) {
                return Err(Malformed("a name component has a wrong type or size"));
            }
        }
        Ok(Self(components))
    }

    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    pub(crate) fn components(&self) -> impl Iterator<Item = Component<'_>> {
        components(&self.0)
    }

    pub(crate) fn starts_with(&self, prefix: &Name) -> bool {
        self.0.starts_with(&prefix.0)
    }

    /// The components that follow `prefix`.
    pub(crate) fn after(&self, prefix: &Name) -> Option<impl Iterator<Item = Component<'_>>> {
        self.0.strip_prefix(prefix.as_bytes()).map(components)
    }

    /// The bytes of each prefix, from the empty one to the whole name.
    pub(crate) fn prefixes(&self) -> impl Iterator<Item = &[u8]> {
        let ends = tlv::elements(&self.0).flatten().map(|component| component.end);
        std::iter::once(0).chain(ends).map(|end| &self.0[..end])
    }

    /// If the name ends in a segment number: the rest of it, and that number.
    pub(crate) fn split_segment(&self) -> Option<(Name, u64)> {
        let tlv::Element { kind, value, start, .. } = tlv::elements(&self.0).flatten().last()?;
        Component { kind, value }.segment().map(|number| (Self(self.0.slice(..start)), number))
    }

    /// With generic components appended.
    pub(crate) fn join(&self, parts: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Name {
        self.extended(|out| {
            parts.into_iter().for_each(|part| tlv::put(out, Component::GENERIC, part.as_ref()));
        })
    }

    pub(crate) fn with_segment(&self, number: u64) -> Name {
        self.extended(|out| tlv::put_integer(out, Component::SEGMENT, number))
    }

    pub(super) fn extended(&self, append: impl FnOnce(&mut Vec<u8>)) -> Name {
        let mut out = Vec::with_capacity(self.0.len() + 48);
        out.extend_from_slice(&self.0);
        append(&mut out);
        Self(out.into())
    }
}

fn components(bytes: &[u8]) -> impl Iterator<Item = Component<'_>> {
    tlv::elements(bytes).flatten().map(|it| Component { kind: it.kind, value: it.value })
}

impl Borrow<[u8]> for Name {
    fn borrow(&self) -> &[u8] {
        &self.0
    }
}

/// Reads a URI of generic components.
impl FromStr for Name {
    type Err = Malformed;

    fn from_str(uri: &str) -> Result<Self, Malformed> {
        let path = uri.strip_prefix("ndn:").unwrap_or(uri).strip_prefix('/');
        let parts = path.ok_or(Malformed("an NDN name begins with `/`"))?.split('/');
        let decoded = |part| percent_encoding::percent_decode_str(part).collect::<Vec<u8>>();
        Ok(Self::default().join(parts.filter(|part| !part.is_empty()).map(decoded)))
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
        const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');
        if self.0.is_empty() {
            return f.write_str("/");
        }
        self.components().try_for_each(|Component { kind, value }| match kind {
            Component::GENERIC => write!(f, "/{}", percent_encode(value, ESCAPED)),
            _ => write!(f, "/{kind}={}", percent_encode(value, ESCAPED)),
        })
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
