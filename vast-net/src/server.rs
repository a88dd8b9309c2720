//! What only servers and login backends have: certificates, keys and tokens.

mod files;
mod identity;
mod issuer;
mod keys;
mod rotation;
mod token;
pub(crate) mod web;

pub use identity::Identity;
pub use issuer::Issuer;
pub use keys::Keys;
pub use rotation::{KeyFolders, Rotation};
pub use token::Claims;
