//! Totals of what this matcher has sent to other matchers.

use crate::wire::message::{Message, OverlayMessage};

#[derive(Clone, Copy, Default)]
pub(crate) struct Traffic {
    pub(crate) claim_messages: u64,
    pub(crate) claim_bytes: u64,
    /// Heartbeats count here too.
    pub(crate) overlay_messages: u64,
    pub(crate) overlay_bytes: u64,
    /// Of all kinds.
    pub(crate) bytes: u64,
    pub(crate) links_lost: u64,
}

impl Traffic {
    pub(super) fn count(&mut self, message: &Message, bytes: usize) {
        match message {
            // Nearly all routing is done for claims.
            Message::Overlay(OverlayMessage::Route { .. } | OverlayMessage::Found { .. })
            | Message::Claim(_) => {
                self.claim_messages += 1;
                self.claim_bytes += bytes as u64;
            }
            Message::Overlay(_) => {
                self.overlay_messages += 1;
                self.overlay_bytes += bytes as u64;
            }
            _ => {}
        }
    }
}
