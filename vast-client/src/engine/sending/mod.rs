//! The client's output: the queue of operations, and what a resume must send again.

mod bulk;
mod confirmations;
pub(crate) mod inputs;
pub(crate) mod owned;
pub(crate) mod pace;
pub(crate) mod requests;
pub(crate) mod sender;
mod throttle;
mod unsure;
