//! What clients say to each other inside `Unicast`. New variants go just before `Unknown`.
#![allow(missing_docs, reason = "a variant's comment describes its fields")]

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use vast_core::name::{Name, ObjectName};
use vast_core::wire::client::Up;
use vast_core::wire::control;
use vast_core::wire::object::{Extras, Object};
use vast_core::wire::revision::appended;

/// The body of one `Unicast`, encoded as a control message is, without a frame.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[allow(clippy::large_enum_variant, reason = "a message is read once, and is never kept")]
pub enum PeerMessage {
    /// Bytes for the game.
    Direct { payload: Bytes },
    /// An interaction. One `Answer` with the same `id` follows.
    Ask { id: u64, object: ObjectName, command: Name, payload: Bytes },
    /// To an `Ask` or an `Offer`.
    Answer { id: u64, outcome: Outcome },
    /// A handover: the object as the receiver is to create it, and the MAC of its transfer token.
    Offer {
        id: u64,
        object: Object,
        mac: [u8; 16],
        #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "appended")]
        extras: Option<Extras>,
    },
    /// The sender has taken back what it offered in `term`.
    Revoke { object: ObjectName, birth: u64, term: u32 },
    /// An `Offer` that a client of the first revision ignores, since it would drop the audience or the controller.
    RestrictedOffer { id: u64, object: Object, mac: [u8; 16], extras: Extras },
    #[serde(other)]
    Unknown,
}

impl PeerMessage {
    /// The `Unicast` that carries it.
    pub(crate) fn to_frame(&self, seq: u64, to: Name) -> Vec<u8> {
        let mut body = Vec::new();
        control::put_value(&mut body, self);
        control::encode(&Up::Unicast { seq, to, body: body.into() })
    }
}

/// How an interaction or an offer ended.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Outcome {
    /// The reply; no bytes for an adoption.
    Done {
        payload: Bytes,
    },
    Refused {
        reason: String,
    },
    /// The client does not manage the object.
    NotFound,
    /// The client gave the object to `manager`.
    Moved {
        manager: Name,
    },
    #[serde(other)]
    Unknown,
}
