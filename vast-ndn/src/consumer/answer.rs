//! Why a name was asked for, and what came back.

use bytes::Bytes;
use vast_client::ObjectName;

use crate::octree::Octant;
use crate::packet::Meta;
use crate::schema::Stream;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Purpose {
    Read(ObjectName, Stream),
    Discover(Octant),
    Errand(u64, ObjectName),
}

#[derive(Debug)]
pub(super) struct Answer {
    /// The number that follows the Interest's name. What follows that is ignored.
    pub(super) next: Option<u64>,
    pub(super) meta: Meta,
    pub(super) content: Bytes,
    pub(super) is_relayed: bool,
}
