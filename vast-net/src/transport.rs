//! QUIC's settings, each with its reason.

use std::sync::Arc;
use std::time::Duration;

use quinn_proto::{AckFrequencyConfig, TransportConfig, VarInt};
use vast_core::io::Protocol;

use crate::congestion;

/// How long an acknowledgement waits for data to ride on: just over a tick at 20 Hz.
pub(crate) const ACK_HOLD: Duration = Duration::from_millis(55);
/// After this many bytes it waits no longer, since the sender's window may be running out.
pub(crate) const ACK_BYTES: usize = 8 << 10;
/// Twice what makes the other end acknowledge at once, so that a held acknowledgement stalls nothing.
const CONGESTION_WINDOW_BYTES_MIN: u64 = 2 * ACK_BYTES as u64;
/// Datagrams inside quinn cannot be aged out, so it gets only one system call's worth.
pub(crate) const DATAGRAM_BATCH_BYTES: usize = 24 << 10;
/// The longest that either end waits for a handshake.
pub(crate) const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);
/// The longest that `close` waits for the other end.
pub(crate) const CLOSE_TIMEOUT: Duration = Duration::from_secs(10);
/// Only a backstop: the state machines notice silence sooner.
pub(crate) const IDLE_TIMEOUT: Duration = Duration::from_secs(30);
/// Below the 20 s or so after which some NATs forget a binding.
const KEEP_ALIVE: Duration = Duration::from_secs(8);

/// Stream bytes in flight, each way. What a stalled client can make a server hold.
const CLIENT_WINDOW_BYTES: u32 = 256 << 10;
/// The same once the side stream is in use: enough to fill 50 Mbit/s at 80 ms while a loss is repaired.
pub(crate) const DOWNLOAD_WINDOW_BYTES: u32 = 1 << 20;
/// A link between servers carries the traffic of thousands of clients.
pub(crate) const SERVER_WINDOW_BYTES: u32 = 4 << 20;

pub(crate) fn dialling(protocol: Protocol) -> Arc<TransportConfig> {
    let mut config = either(match protocol {
        Protocol::Client => CLIENT_WINDOW_BYTES,
        Protocol::Server => SERVER_WINDOW_BYTES,
    });
    config.max_concurrent_bidi_streams(0u8.into()).max_concurrent_uni_streams(1u8.into());
    config.keep_alive_interval(Some(KEEP_ALIVE));
    Arc::new(config)
}

/// The windows are widened once the other end has proved to be a server.
#[cfg(feature = "server")]
pub(crate) fn accepting() -> Arc<TransportConfig> {
    let mut config = either(CLIENT_WINDOW_BYTES);
    // To the stream and the side stream a browser adds its request, HTTP/3's three streams, and perhaps one of a reserved type.
    config.max_concurrent_bidi_streams(2u8.into()).max_concurrent_uni_streams(5u8.into());
    Arc::new(config)
}

fn either(window_bytes: u32) -> TransportConfig {
    // Every packet that leaves acknowledges all that has come. The driver decides when one leaves.
    let mut acks = AckFrequencyConfig::default();
    acks.ack_eliciting_threshold(0u8.into());
    let mut config = TransportConfig::default();
    config
        .ack_frequency_config(Some(acks))
        .congestion_controller_factory(Arc::new(
            congestion::Factory::<CONGESTION_WINDOW_BYTES_MIN>::new(),
        ))
        // Datagrams are taken out after every packet.
        .datagram_receive_buffer_size(Some(16 << 10))
        .datagram_send_buffer_size(DATAGRAM_BATCH_BYTES)
        // The standard 333 ms would make a lost first packet cost a second.
        .initial_rtt(Duration::from_millis(100))
        .max_idle_timeout(Some(VarInt::from_u32(IDLE_TIMEOUT.as_millis() as u32).into()))
        .receive_window(window_bytes.into())
        .send_window(window_bytes.into())
        .stream_receive_window(SERVER_WINDOW_BYTES.into());
    config
}
