//! Where a publication goes, to whom, and how.

use vast_core::geometry::Scope;

use crate::Audience;
use crate::engine::Delivery;

/// A channel and an area to publish to, with options. It is reliable unless one says otherwise.
#[derive(Clone, Debug)]
#[must_use]
pub struct Publication {
    pub(crate) channel: String,
    pub(crate) scope: Scope,
    pub(crate) audience: Audience,
    pub(crate) delivery: Delivery,
}

impl Publication {
    /// For all subscribers of `channel` whose area meets `area`.
    pub fn new(channel: impl Into<String>, area: impl Into<Scope>) -> Self {
        let (channel, scope) = (channel.into(), area.into());
        Self { channel, scope, audience: Audience::all(), delivery: Delivery::Reliable }
    }

    /// Only for those of them that are in `audience`.
    pub fn audience(self, audience: Audience) -> Self {
        Self { audience, ..self }
    }

    /// As [`publish_unreliable`](crate::Handle::publish_unreliable) sends it.
    pub fn unreliable(self) -> Self {
        Self { delivery: Delivery::Unreliable, ..self }
    }

    /// As [`publish_bulk`](crate::Handle::publish_bulk) sends it.
    pub fn bulk(self) -> Self {
        Self { delivery: Delivery::Bulk, ..self }
    }
}
