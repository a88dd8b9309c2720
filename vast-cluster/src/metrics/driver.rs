//! The metrics of a server's network driver and thread.

use vast_core::io::{Load, Net};
use vast_net::{Driver, Stats};

use super::exporter::Metric;

pub(crate) struct DriverSample {
    stats: Stats,
    load: Load,
}

impl DriverSample {
    pub(crate) fn of(driver: &Driver) -> Self {
        Self { stats: driver.stats(), load: driver.load() }
    }
}

#[rustfmt::skip]
pub(super) const DRIVER: &[Metric<DriverSample>] = &[
    ("net_sent_bytes_total", "UDP payload sent", |s| s.stats.sent_bytes as f64),
    ("net_sent_packets_total", "Packets sent", |s| s.stats.sent_packets as f64),
    ("net_received_bytes_total", "UDP payload received", |s| s.stats.received_bytes as f64),
    ("net_received_packets_total", "Packets received", |s| s.stats.received_packets as f64),
    ("net_kernel_drops_total", "Packets lost at a full socket", |s| s.stats.kernel_drops as f64),
    ("net_datagram_drops_total", "Datagrams dropped unsent", |s| s.stats.datagram_drops as f64),
    ("net_send_errors_total", "Sends that the system refused", |s| s.stats.send_errors as f64),
    ("net_retries_total", "Diallers asked to prove their address", |s| s.stats.retries as f64),
    ("net_refusals_total", "Connections refused at a limit", |s| s.stats.refusals as f64),
    ("net_connections", "QUIC connections", |s| s.stats.connections as f64),
    ("net_handshakes", "Incoming handshakes under way", |s| s.stats.handshakes as f64),
    ("thread_busy_seconds_total", "Time not spent waiting", |s| s.load.busy_total.as_secs_f64()),
    ("thread_lag_seconds", "How late packets and timers are seen", |s| s.load.lag.as_secs_f64()),
];
