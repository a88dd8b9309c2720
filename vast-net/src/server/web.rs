//! Browsers: WebTransport on the same port, in the same loop, and under the same guards.
//!
//! A browser's connection differs from a native one in its certificate, in an HTTP/3 exchange at
//! its start, and in a prefix on its stream and on each datagram. A node cannot tell them apart.

mod certificate;
mod handshake;
mod identity;
mod request;
mod session;

pub(super) use handshake::ByAlpn;
pub(super) use identity::WebIdentity;
pub(crate) use session::Session;

pub(crate) const ALPN_WEB: &[u8] = b"h3";
