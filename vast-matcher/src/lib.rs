//! The matcher of VAST (internal: use the vast binary).
