//! Tells the other end how late our acknowledgements may be.
//!
//! We hold an acknowledgement until there is data for it to ride on. quinn always declares 25 ms,
//! and clamps what the ACK-frequency extension asks for to about that, so the other end would send
//! needless probes and count our delay into its round-trip time. It has no setting for either, so
//! the two transport parameters are rewritten on their way into the handshake.

use std::sync::Arc;

use bytes::Buf;
use quinn_proto::coding::Codec;
use quinn_proto::crypto::{self, Keys, Session, UnsupportedVersion};
use quinn_proto::transport_parameters::TransportParameters;
use quinn_proto::{ConnectError, ConnectionId, Side, VarInt};

/// `transport::ACK_HOLD`, and room for a busy loop.
const DECLARED_MILLIS: u32 = 75;
const MAX_ACK_DELAY: VarInt = VarInt::from_u32(0x0b);
const MIN_ACK_DELAY: VarInt = VarInt::from_u32(0xff04_de1b);

/// TLS settings that declare our real delay.
pub(crate) struct WithAckDelay<T>(pub(crate) Arc<T>);

fn rewrite(parameters: &TransportParameters) -> Option<TransportParameters> {
    let mut original = Vec::new();
    parameters.write(&mut original);
    let mut rest = &original[..];
    let mut out = Vec::new();
    while !rest.is_empty() {
        let start = rest;
        let id = VarInt::decode(&mut rest).ok()?;
        let length = VarInt::decode(&mut rest).ok()?;
        rest.advance(length.into_inner() as usize);
        if id != MAX_ACK_DELAY && id != MIN_ACK_DELAY {
            out.extend(&start[..start.len() - rest.len()]);
        }
    }
    for (id, value) in [(MAX_ACK_DELAY, DECLARED_MILLIS), (MIN_ACK_DELAY, DECLARED_MILLIS * 1000)] {
        let mut encoded = Vec::new();
        VarInt::from_u32(value).encode(&mut encoded);
        id.encode(&mut out);
        out.push(encoded.len() as u8);
        out.extend(encoded);
    }
    TransportParameters::read(Side::Client, &mut &out[..]).ok()
}

impl<T: crypto::ClientConfig> crypto::ClientConfig for WithAckDelay<T> {
    fn start_session(
        self: Arc<Self>,
        version: u32,
        server_name: &str,
        parameters: &TransportParameters,
    ) -> Result<Box<dyn Session>, ConnectError> {
        let rewritten = rewrite(parameters);
        self.0.clone().start_session(version, server_name, rewritten.as_ref().unwrap_or(parameters))
    }
}

impl<T: crypto::ServerConfig> crypto::ServerConfig for WithAckDelay<T> {
    fn initial_keys(&self, version: u32, id: &ConnectionId) -> Result<Keys, UnsupportedVersion> {
        self.0.initial_keys(version, id)
    }

    fn retry_tag(&self, version: u32, id: &ConnectionId, packet: &[u8]) -> [u8; 16] {
        self.0.retry_tag(version, id, packet)
    }

    fn start_session(
        self: Arc<Self>,
        version: u32,
        parameters: &TransportParameters,
    ) -> Box<dyn Session> {
        self.0.clone().start_session(version, rewrite(parameters).as_ref().unwrap_or(parameters))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_delays_are_declared_and_other_parameters_kept() {
        let idle_timeout = [0x01, 1, 42];
        let before = TransportParameters::read(Side::Client, &mut &idle_timeout[..]).unwrap();
        let after = format!("{:?}", rewrite(&before).unwrap());
        for part in ["max_idle_timeout: 42", "max_ack_delay: 75", "min_ack_delay: Some(75000)"] {
            assert!(after.contains(part), "{after}");
        }
    }
}
