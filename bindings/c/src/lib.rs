//! The C library of VAST. `include/vast.h` is made from these files, comments included.
//!
//! What is exported only ever grows: add fields at the end of a struct, with zero as their default
//! and no padding after them, and raise [`VAST_ABI_VERSION`]. `tests/abi.rs` checks that. It also
//! records the order of the declarations, which is that of these modules and of the items in each.

#![allow(unsafe_code, reason = "this is the C boundary")]
#![allow(clippy::missing_safety_doc, reason = "one contract for all, in `header/head.h`")]

pub mod area;
mod arguments;
pub mod audience;
pub mod client;
pub mod error;
pub mod event;
pub mod getters;
mod inbox;
pub mod inputs;
pub mod interest;
pub mod managing;
pub mod messages;
pub mod object;
pub mod offers;
pub mod players;
pub mod request;
pub mod role;
pub mod rotation;
pub mod snapshot;
mod texts;
pub mod threads;
mod waiting;

/// The version of this header. It rises with every addition.
pub const VAST_ABI_VERSION: u32 = 3;

/// The version of the library. A program works with any that is at least its `VAST_ABI_VERSION`.
#[unsafe(no_mangle)]
pub extern "C" fn vast_abi_version() -> u32 {
    VAST_ABI_VERSION
}
