//! An area as other matchers learn of it: claims on the cells that cover it.

use vast_core::geometry::Rect;

use super::cover::Cover;
use crate::wire::message::{Claim, ClaimKind};
use crate::wire::topic::Topic;

/// The claims that one area needs: one for each cell of its cover.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ClaimSet {
    pub(crate) kind: ClaimKind,
    pub(crate) topic: Topic,
    pub(crate) cover: Cover,
}

impl ClaimSet {
    /// Wants use small cells, since each cell too many draws traffic. Leases use large ones, since each
    /// new lease makes a publisher wait. `spacing` is the distance between sites.
    pub(super) fn around(kind: ClaimKind, topic: Topic, bounds: Rect, spacing: f64) -> Self {
        let extent = bounds.width().max(bounds.height());
        let cover = if kind == ClaimKind::Lease {
            Cover::new(bounds, extent.max(spacing / 2.0))
        } else {
            // An area larger than a region reaches most of the matchers around it anyway.
            let parts = if extent > spacing { 2.0 } else { 4.0 };
            let side = Cover::new(bounds, (extent / parts).max(spacing / 16.0)).side();
            Cover::new(bounds.grown(side / 8.0), side)
        };
        Self { kind, topic, cover }
    }

    pub(super) fn claims(self) -> impl Iterator<Item = Claim> {
        self.cover.cells().map(move |cell| Claim { topic: self.topic, kind: self.kind, cell })
    }
}
