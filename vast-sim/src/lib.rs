//! The deterministic simulator of VAST.
