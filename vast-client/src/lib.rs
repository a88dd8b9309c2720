//! The client SDK of VAST, spatial publish/subscribe for games.
