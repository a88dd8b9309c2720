//! What kind of program a client is.

use vast_client::Role;

/// A game on a player's machine.
pub const VAST_ROLE_PLAYER: u32 = 1;
/// A trusted game server.
pub const VAST_ROLE_SERVER: u32 = 2;

pub(crate) fn role_code(role: Role) -> u32 {
    if role == Role::Server { VAST_ROLE_SERVER } else { VAST_ROLE_PLAYER }
}
