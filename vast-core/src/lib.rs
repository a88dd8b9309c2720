//! Geometry, names and wire messages of VAST. No I/O and no clock.
//!
//! This crate is internal. Only what `vast-client` re-exports is stable.

pub mod cache;
pub mod collections;
pub mod error;
#[cfg(feature = "escape")]
pub mod escape;
pub mod geometry;
pub mod grants;
pub mod histogram;
pub mod index;
pub mod io;
pub mod name;
pub mod sabotage;
pub mod settings;
pub mod time;
pub mod voronoi;
pub mod wire;
