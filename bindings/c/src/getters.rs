//! Calls that read one value of a session: its status, name, position, clock and so on.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use vast_client::{Handle, Status};

use crate::area::VastPoint;
use crate::arguments::{output, required};
use crate::client::{VastClient, handle};
use crate::error::{VAST_OK, VAST_PENDING, VastResult, attempt, call};

/// The first event has yet to be polled.
pub const VAST_STATUS_CONNECTING: u32 = 1;
/// A matcher serves the client.
pub const VAST_STATUS_ONLINE: u32 = 2;
/// Its matcher is silent or gone. Operations queue until it has one again.
pub const VAST_STATUS_RESUMING: u32 = 3;
/// The session has ended.
pub const VAST_STATUS_CLOSED: u32 = 4;

/// Runs the body of a getter. `VAST_PENDING` if `read` has no value yet.
fn get<T: Default>(
    client: Option<&VastClient>,
    what: &str,
    place: Option<&mut MaybeUninit<T>>,
    read: impl FnOnce(&Handle) -> Option<T>,
) -> VastResult {
    attempt(|| {
        let place = output(what, place, T::default())?;
        let Some(value) = read(handle(client)?) else { return Ok(VAST_PENDING) };
        *place = value;
        Ok(VAST_OK)
    })
}

/// Gives a `VAST_STATUS_` value. It works at any time.
#[unsafe(no_mangle)]
pub extern "C" fn vast_status(
    client: Option<&VastClient>,
    status: Option<&mut MaybeUninit<u32>>,
) -> VastResult {
    call(|| {
        let status = output("status", status, 0)?;
        *status = match required("client", client)?.admission.get() {
            None => VAST_STATUS_CONNECTING,
            Some(Err(_)) => VAST_STATUS_CLOSED,
            Some(Ok(admitted)) => match admitted.handle.status() {
                Status::Online => VAST_STATUS_ONLINE,
                Status::Closed => VAST_STATUS_CLOSED,
                _ => VAST_STATUS_RESUMING,
            },
        };
        Ok(())
    })
}

/// Lends the client's name until the client is freed.
#[unsafe(no_mangle)]
pub extern "C" fn vast_name(
    client: Option<&VastClient>,
    name: Option<&mut MaybeUninit<*const c_char>>,
) -> VastResult {
    call(|| {
        let name = output("name", name, c"".as_ptr())?;
        *name = required("client", client)?.admitted()?.name.as_ptr();
        Ok(())
    })
}

/// Where the client last moved to, or about where the object stands that it is attached to.
#[unsafe(no_mangle)]
pub extern "C" fn vast_position(
    client: Option<&VastClient>,
    position: Option<&mut MaybeUninit<VastPoint>>,
) -> VastResult {
    get(client, "position", position, |handle| Some(handle.position().into()))
}

/// The id of the matcher that serves the client, or `VAST_PENDING` while none does.
#[unsafe(no_mangle)]
pub extern "C" fn vast_matcher(
    client: Option<&VastClient>,
    matcher: Option<&mut MaybeUninit<u64>>,
) -> VastResult {
    get(client, "matcher", matcher, Handle::matcher)
}

/// The most bytes in one publication, send, state or event.
#[unsafe(no_mangle)]
pub extern "C" fn vast_payload_size_max(
    client: Option<&VastClient>,
    size: Option<&mut MaybeUninit<usize>>,
) -> VastResult {
    get(client, "size", size, |handle| Some(handle.payload_bytes_max()))
}

/// The clock that all clients share, in microseconds since the Unix epoch. It never goes back.
#[unsafe(no_mangle)]
pub extern "C" fn vast_time(
    client: Option<&VastClient>,
    time_us: Option<&mut MaybeUninit<u64>>,
) -> VastResult {
    get(client, "time_us", time_us, |handle| Some(handle.time().as_micros()))
}

/// The smoothed round-trip time to the matcher, or `VAST_PENDING` until one has been measured.
#[unsafe(no_mangle)]
pub extern "C" fn vast_rtt(
    client: Option<&VastClient>,
    rtt_us: Option<&mut MaybeUninit<u64>>,
) -> VastResult {
    get(client, "rtt_us", rtt_us, |handle| handle.rtt().map(|rtt| rtt.as_micros() as u64))
}

/// The share of the last 32 pings that got no answer, from 0 to 1.
#[unsafe(no_mangle)]
pub extern "C" fn vast_loss(
    client: Option<&VastClient>,
    loss: Option<&mut MaybeUninit<f64>>,
) -> VastResult {
    get(client, "loss", loss, |handle| Some(handle.loss()))
}
