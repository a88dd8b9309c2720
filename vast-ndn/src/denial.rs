//! How a failed interaction is answered: the text `<cause>: <message>`, with content type NACK.

use bytes::Bytes;
use vast_client::{Error, ErrorKind};

use crate::schema::CONTENT_BYTES_MAX;

const CAUSES: [(ErrorKind, &str); 6] = [
    (ErrorKind::Refused, "refused"),
    (ErrorKind::NotFound, "not-found"),
    (ErrorKind::Forbidden, "forbidden"),
    (ErrorKind::TimedOut, "timed-out"),
    (ErrorKind::Limit, "limit"),
    (ErrorKind::Unavailable, "unavailable"),
];

pub(crate) fn encode(error: &Error) -> Bytes {
    let cause = CAUSES.iter().find(|(kind, _)| *kind == error.kind());
    let mut text =
        format!("{}: {error}", cause.map_or("unavailable", |(_, word)| word)).into_bytes();
    text.truncate(CONTENT_BYTES_MAX);
    text.into()
}

/// Text of any other form is the reason for a refusal.
pub(crate) fn decode(content: &[u8]) -> Error {
    let text = String::from_utf8_lossy(content);
    let known = CAUSES.iter().find_map(|(kind, word)| {
        Some(Error::new(*kind, text.strip_prefix(word)?.strip_prefix(": ")?))
    });
    known.unwrap_or_else(|| Error::new(ErrorKind::Refused, text))
}
