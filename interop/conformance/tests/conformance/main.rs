//! The conformance client against the golden vectors, real servers and the SDK.

mod connecting;
mod frames;
mod messages;
mod objects;
mod rig;
mod routes;
mod vectors;
