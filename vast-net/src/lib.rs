//! The QUIC driver, identity and tickets of VAST (internal: use vast-client).
