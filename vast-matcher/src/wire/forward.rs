//! The hot frame that carries a publication between matchers.

use std::sync::Arc;

use vast_core::error::Error;
use vast_core::geometry::Area;
use vast_core::wire::access::Audience;
use vast_core::wire::control;
use vast_core::wire::frame::{Reader, put_frame, put_varint};
use vast_core::wire::hot;

use super::checks::check_area;

/// A publication on its way to another matcher.
pub(crate) struct Forward<'a> {
    /// Its number among all the publications that the sender has emitted.
    pub(crate) offset: u64,
    pub(crate) alias: u64,
    pub(crate) seq: u64,
    pub(crate) reliable: bool,
    pub(crate) audience: Option<Arc<Audience>>,
    pub(crate) area: Area,
    pub(crate) payload: &'a [u8],
}

impl<'a> Forward<'a> {
    const UNRELIABLE: u8 = 192;
    const RELIABLE: u8 = 193;
    /// Added to the tag of one with an audience, which a matcher of the first revision then skips.
    const RESTRICTED: u8 = 2;

    pub(crate) fn put(&self, out: &mut Vec<u8>) {
        put_frame(out, |out| {
            let tag = if self.reliable { Self::RELIABLE } else { Self::UNRELIABLE };
            out.push(tag | self.audience.as_ref().map_or(0, |_| Self::RESTRICTED));
            put_varint(out, self.offset);
            put_varint(out, self.alias);
            put_varint(out, self.seq);
            self.audience.iter().for_each(|audience| control::put_value(out, audience));
            hot::put_area(out, &self.area);
            out.extend_from_slice(self.payload);
        });
    }

    /// `None` if `body` is another kind of frame.
    pub(crate) fn decode(body: &'a [u8]) -> Result<Option<Self>, Error> {
        let mut reader = Reader::new(body);
        let first = reader.byte()?;
        let tag = first & !Self::RESTRICTED;
        if tag != Self::UNRELIABLE && tag != Self::RELIABLE {
            return Ok(None);
        }
        let forward = Self {
            offset: reader.varint()?,
            alias: reader.varint()?,
            seq: reader.varint()?,
            reliable: tag == Self::RELIABLE,
            audience: (first != tag).then(|| hot::read_value(&mut reader)).transpose()?,
            area: hot::read_area(&mut reader)?,
            payload: reader.rest(),
        };
        check_area(&forward.area).map(|()| Some(forward))
    }
}
