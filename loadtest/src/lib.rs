//! The load tester of VAST (internal: use the vast binary).
