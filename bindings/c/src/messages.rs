//! Moving and sending.

use std::ffi::{c_char, c_void};
use std::mem::MaybeUninit;

use vast_client::{Error, Publication};

use crate::area::{VastArea, VastPoint, scope};
use crate::arguments::{bytes, check_flags, optional_output, text};
use crate::audience::{VastAudience, read_audience};
use crate::client::{VastClient, handle};
use crate::error::{VastResult, call, invalid};
use crate::request::{VastRequest, with_request};

/// Publish at most once, and never after a newer one of this client on this channel.
pub const VAST_PUBLISH_UNRELIABLE: u32 = 1;
/// Publish reliably in the background, as `vast_send_bulk` sends.
pub const VAST_PUBLISH_BULK: u32 = 2;

/// Moves the client, and with it the areas that follow it.
#[unsafe(no_mangle)]
pub extern "C" fn vast_move(client: Option<&VastClient>, position: VastPoint) -> VastResult {
    call(|| handle(client)?.move_to(position))
}

/// Publishes to all whose subscriptions meet `area`: exactly once and in order with this client's
/// other reliable sends, unless `flags` has one `VAST_PUBLISH_` flag. `number`, which may be null,
/// gets what a `VAST_EVENT_REJECTED` would name.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vast_publish(
    client: Option<&VastClient>,
    channel: *const c_char,
    area: *const VastArea,
    payload: *const c_void,
    payload_size: usize,
    flags: u32,
    number: Option<&mut MaybeUninit<u64>>,
) -> VastResult {
    call(|| {
        check_flags("flags", flags, VAST_PUBLISH_UNRELIABLE | VAST_PUBLISH_BULK)?;
        let (channel, area) = unsafe { (text("channel", channel)?, scope(area)?) };
        let payload = unsafe { bytes("payload", payload, payload_size) }?;
        let given = match flags {
            0 => handle(client)?.publish(channel, area, payload)?,
            VAST_PUBLISH_UNRELIABLE => {
                handle(client)?.publish_unreliable(channel, area, payload)?
            }
            VAST_PUBLISH_BULK => handle(client)?.publish_bulk(channel, area, payload)?,
            _ => return Err(unreliable_bulk()),
        };
        optional_output(number, given);
        Ok(())
    })
}

/// As `vast_publish`, only to those of the subscribers that are in `audience`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vast_publish_to(
    client: Option<&VastClient>,
    channel: *const c_char,
    area: *const VastArea,
    audience: *const VastAudience,
    payload: *const c_void,
    payload_size: usize,
    flags: u32,
    number: Option<&mut MaybeUninit<u64>>,
) -> VastResult {
    call(|| {
        check_flags("flags", flags, VAST_PUBLISH_UNRELIABLE | VAST_PUBLISH_BULK)?;
        let publication = unsafe {
            Publication::new(text("channel", channel)?, scope(area)?)
                .audience(read_audience(audience)?)
        };
        let publication = match flags {
            0 => publication,
            VAST_PUBLISH_UNRELIABLE => publication.unreliable(),
            VAST_PUBLISH_BULK => publication.bulk(),
            _ => return Err(unreliable_bulk()),
        };
        let payload = unsafe { bytes("payload", payload, payload_size) }?;
        optional_output(number, handle(client)?.publish_with(&publication, payload)?);
        Ok(())
    })
}

fn unreliable_bulk() -> Error {
    invalid("set `VAST_PUBLISH_UNRELIABLE` or `VAST_PUBLISH_BULK`, not both")
}

/// Sends reliably to one client. If nobody has that name, a `VAST_EVENT_REJECTED` with `number`
/// says so. `number` may be null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vast_send(
    client: Option<&VastClient>,
    to: *const c_char,
    payload: *const c_void,
    payload_size: usize,
    number: Option<&mut MaybeUninit<u64>>,
) -> VastResult {
    call(|| {
        let (to, payload) = unsafe { (text("to", to)?, bytes("payload", payload, payload_size)?) };
        optional_output(number, handle(client)?.send(to, payload)?);
        Ok(())
    })
}

/// As `vast_send`, in the background: all other traffic may overtake it, this client's own included.
/// Bulk publications and sends keep an order of their own.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vast_send_bulk(
    client: Option<&VastClient>,
    to: *const c_char,
    payload: *const c_void,
    payload_size: usize,
    number: Option<&mut MaybeUninit<u64>>,
) -> VastResult {
    call(|| {
        let (to, payload) = unsafe { (text("to", to)?, bytes("payload", payload, payload_size)?) };
        optional_output(number, handle(client)?.send_bulk(to, payload)?);
        Ok(())
    })
}

/// The request ends when all that came before is in effect, or with `VAST_ERROR_UNCONFIRMED`.
#[unsafe(no_mangle)]
pub extern "C" fn vast_flush(
    client: Option<&VastClient>,
    request: Option<&mut MaybeUninit<*mut VastRequest>>,
) -> VastResult {
    with_request(request, || Ok(handle(client)?.flush()))
}

/// The request ends when the send queue is at most half full.
#[unsafe(no_mangle)]
pub extern "C" fn vast_room(
    client: Option<&VastClient>,
    request: Option<&mut MaybeUninit<*mut VastRequest>>,
) -> VastResult {
    with_request(request, || Ok(handle(client)?.room()))
}

/// Until `vast_batch_end`, sends do not wake the client's thread, so that they share packets.
/// Batches nest.
#[unsafe(no_mangle)]
pub extern "C" fn vast_batch_begin(client: Option<&VastClient>) -> VastResult {
    call(|| handle(client).map(|handle| handle.begin_batch()))
}

/// Ends a batch.
#[unsafe(no_mangle)]
pub extern "C" fn vast_batch_end(client: Option<&VastClient>) -> VastResult {
    call(|| handle(client)?.end_batch().then_some(()).ok_or_else(|| invalid("no batch is open")))
}
