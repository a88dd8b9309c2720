//! NDN packet format 0.3 and NDNLPv2, as far as an application on a stream face meets them.

mod data;
mod interest;
mod link;
mod name;
mod signature;
#[cfg(test)]
mod tests;
pub(crate) mod tlv;

pub(crate) use data::{Data, Meta};
pub(crate) use interest::{Interest, Selectors};
pub(crate) use link::{NackReason, Packet, frame_bytes, nack, with_token};
pub(crate) use name::{Component, Name};
pub(crate) use signature::{Sign, Signature, SignatureInfo, SignatureKind, sha256};

/// The largest packet, with its link header.
pub(crate) const PACKET_BYTES_MAX: usize = 8800;

/// Why some bytes are not a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Malformed(pub(crate) &'static str);
