//! Tests of the command line as a whole.

mod flags;
mod manual;
#[path = "../../tests/processes/snapshot.rs"]
pub(crate) mod snapshot;
