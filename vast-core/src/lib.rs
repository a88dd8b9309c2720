//! Geometry, names and wire messages of VAST. No I/O and no clock.
//!
//! This crate is internal. Only what `vast-client` re-exports is stable.

pub mod geometry;
pub mod index;
pub mod voronoi;
