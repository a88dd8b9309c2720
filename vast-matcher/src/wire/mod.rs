//! The messages between matchers (`vast-server/1`), and their checks.

pub(crate) mod access;
pub(crate) mod cell;
pub(crate) mod checks;
pub(crate) mod forward;
pub(crate) mod message;
pub(crate) mod topic;
#[cfg(test)]
mod vectors;
