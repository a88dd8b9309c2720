//! The entry server of VAST (internal: use the vast binary).
