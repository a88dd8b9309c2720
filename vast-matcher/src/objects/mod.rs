//! Game objects.
//!
//! An object is managed at its manager's home (`managing`), mirrored to the matchers that want its
//! place (`mirroring`), and shown from there to each client that watches it (`watching`, `view`).

mod leavers;
pub(crate) mod managing;
pub(crate) mod mirroring;
pub(crate) mod replicas;
pub(crate) mod titles;
pub(crate) mod view;
pub(crate) mod watch;
pub(crate) mod watching;
