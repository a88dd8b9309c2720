//! What a consumer reports to the client or gateway that runs it.

use std::ops::Range;

use bytes::Bytes;
use vast_client::{Error, ObjectName};
use vast_core::wire::object::Object;

#[derive(Debug)]
#[expect(clippy::large_enum_variant, reason = "most notices are of the largest kind")]
pub(crate) enum Notice {
    /// Discovery has listed an object that is not being followed.
    Discovered(ObjectName),
    /// A new version. Nothing more is fetched until `Consumer::pace` is called.
    Fetched(Object),
    /// An object that was seen has been removed, or its producer has fallen silent.
    Gone {
        name: ObjectName,
        is_removed: bool,
    },
    Emitted {
        name: ObjectName,
        number: u64,
        payload: Bytes,
    },
    Skipped {
        name: ObjectName,
        numbers: Range<u64>,
    },
    /// The outgoing call with this id has ended.
    Answered(u64, Result<Bytes, Error>),
}
