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
    Call(u64, ObjectName),
}

#[derive(Debug)]
pub(super) struct Answer {
    /// The next floor to ask for: the component of the Data's name that follows the Interest's
    /// name. Later components are ignored.
    pub(super) next: Option<u64>,
    pub(super) meta: Meta,
    pub(super) content: Bytes,
    pub(super) is_relayed: bool,
}
