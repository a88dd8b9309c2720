//! What only the role `server` may do: learn who is in the game, and group, attach or disconnect them.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use crate::arguments::{text, texts};
use crate::client::{VastClient, handle};
use crate::error::VastResult;
use crate::request::{VastRequest, with_request};

/// For servers: asks for a `VAST_EVENT_JOINED` and a `VAST_EVENT_LEFT` about each other client. The
/// request ends after those for the clients so far.
#[unsafe(no_mangle)]
pub extern "C" fn vast_presence(
    client: Option<&VastClient>,
    request: Option<&mut MaybeUninit<*mut VastRequest>>,
) -> VastResult {
    with_request(request, || Ok(handle(client)?.presence()))
}

/// For servers: puts the client `name` in some groups and takes it out of others, in one step. It can
/// be in 64. The request ends when that is in effect, or with `VAST_ERROR_NOT_FOUND` if there is no
/// such client, or with `VAST_ERROR_UNCONFIRMED`. So do those of the next three calls.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vast_group(
    client: Option<&VastClient>,
    name: *const c_char,
    add: *const *const c_char,
    add_count: u32,
    remove: *const *const c_char,
    remove_count: u32,
    request: Option<&mut MaybeUninit<*mut VastRequest>>,
) -> VastResult {
    with_request(request, || unsafe {
        let (add, remove) = (texts("add", add, add_count)?, texts("remove", remove, remove_count)?);
        Ok(handle(client)?.group(text("name", name)?, &add, &remove))
    })
}

/// For servers: makes the client `name` stand wherever an object does, which has its full name here.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vast_attach(
    client: Option<&VastClient>,
    name: *const c_char,
    object: *const c_char,
    request: Option<&mut MaybeUninit<*mut VastRequest>>,
) -> VastResult {
    with_request(request, || unsafe {
        Ok(handle(client)?.attach(text("name", name)?, text("object", object)?))
    })
}

/// For servers: ends that. A tethered client then sees and hears nothing by place.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vast_detach(
    client: Option<&VastClient>,
    name: *const c_char,
    request: Option<&mut MaybeUninit<*mut VastRequest>>,
) -> VastResult {
    with_request(request, || Ok(handle(client)?.detach(unsafe { text("name", name) }?)))
}

/// For servers: ends the session of the client `name` with `VAST_ERROR_BANNED`, and `reason` as the
/// message. It may log in again.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vast_disconnect(
    client: Option<&VastClient>,
    name: *const c_char,
    reason: *const c_char,
    request: Option<&mut MaybeUninit<*mut VastRequest>>,
) -> VastResult {
    with_request(request, || unsafe {
        Ok(handle(client)?.disconnect(text("name", name)?, text("reason", reason)?))
    })
}
