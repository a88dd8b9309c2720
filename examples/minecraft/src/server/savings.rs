//! Counts what the server wrote against what left the proxy.

use serde_json::json;

use crate::output::print;

/// Totals since the start.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Savings {
    /// Packets that the server wrote, once for each player.
    pub(super) packets: u64,
    pub(super) packet_bytes: u64,
    /// All that was handed to VAST, the proxies' own messages included. None holds two packets.
    pub(super) messages: u64,
    pub(super) message_bytes: u64,
    /// The messages that were publications.
    pub(super) publications: u64,
}

impl Savings {
    pub(super) fn report(self, as_json: bool, connections: usize) {
        let Self { packets, packet_bytes, messages, message_bytes, publications } = self;
        let saved = if packets == 0 { 0.0 } else { 1.0 - messages as f64 / packets as f64 };
        let json = json!({
            "event": "report",
            "connections": connections,
            "packets": packets,
            "packet_bytes": packet_bytes,
            "messages": messages,
            "message_bytes": message_bytes,
            "publications": publications,
            "saved": saved,
        });
        let text = format!(
            "{connections} connected; {packets} packets left as {messages} messages \
             ({publications} of them publications): {:.1}% saved",
            saved * 100.0
        );
        print(as_json, json, text);
    }
}
