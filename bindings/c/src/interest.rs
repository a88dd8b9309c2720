//! Subscriptions and watches.

use std::ffi::c_char;
use std::mem::{MaybeUninit, offset_of};
use std::time::Duration;

use vast_client::{Error, Subscription, SubscriptionId, Watch, WatchId};

use crate::area::{VastArea, scope};
use crate::arguments::{
    Extensible, check_flags, optional_output, or_defaults, required, text, texts,
};
use crate::client::{VastClient, handle};
use crate::error::{VastResult, call};
use crate::request::{VastRequest, with_request};

/// The client gets its own publications too, or sees the objects that it manages.
pub const VAST_ECHO: u32 = 1;
/// The watch takes only objects that servers manage, so that no player can pass its own off as theirs.
pub const VAST_WATCH_SERVERS_ONLY: u32 = 2;
/// For `vast_set_budget`.
pub const VAST_NO_LIMIT: u32 = 0xFFFF_FFFF;

/// The options of a subscription. A field that is 0 has no effect.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct VastSubscribeOptions {
    /// `sizeof(VastSubscribeOptions)`.
    pub size: u32,
    /// `VAST_ECHO`.
    pub flags: u32,
    /// A subscription whose place and id this takes, with no moment in which neither is in effect.
    pub replaces: u32,
}

unsafe impl Extensible for VastSubscribeOptions {
    const BYTES_MIN: usize = offset_of!(Self, replaces) + size_of::<u32>();
}

/// The options of a watch. A field that is 0 has no effect.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct VastWatchOptions {
    /// `sizeof(VastWatchOptions)`.
    pub size: u32,
    /// `VAST_ECHO` and `VAST_WATCH_SERVERS_ONLY`.
    pub flags: u32,
    /// A watch whose place and id this takes. Objects that both cover stay in view.
    pub replaces: u32,
    /// The length of `types`, 64 at most.
    pub type_count: u32,
    /// Only objects of these types are seen.
    pub types: *const *const c_char,
    /// The pause between the updates of an object that is `falloff_far` away, or farther.
    pub falloff_sleep_ms: u32,
    /// Within this distance of the client, every update comes.
    pub falloff_near: f64,
    /// From `falloff_near` to here, the pause grows.
    pub falloff_far: f64,
    /// An object leaves only once it is this far outside, so one on the edge does not flicker.
    pub leave_margin: f64,
}

unsafe impl Extensible for VastWatchOptions {
    const BYTES_MIN: usize = offset_of!(Self, leave_margin) + size_of::<f64>();
}

impl VastWatchOptions {
    unsafe fn apply(self, watch: Watch) -> Result<Watch, Error> {
        check_flags("options", self.flags, VAST_ECHO | VAST_WATCH_SERVERS_ONLY)?;
        let watch = watch.types(unsafe { texts("types", self.types, self.type_count) }?);
        let watch =
            if self.flags & VAST_WATCH_SERVERS_ONLY == 0 { watch } else { watch.servers_only() };
        let watch = watch.leave_margin(self.leave_margin).echo(self.flags & VAST_ECHO != 0);
        Ok(match (self.falloff_near, self.falloff_far, self.falloff_sleep_ms) {
            (0.0, 0.0, 0) => watch,
            (near, far, sleep_ms) => {
                watch.falloff(near, far, Duration::from_millis(sleep_ms.into()))
            }
        })
    }
}

/// Subscribes to the publications on `channel` whose area meets `area`. Once the request has ended,
/// every one begun anywhere is matched against it. `options` and `id` may be null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vast_subscribe(
    client: Option<&VastClient>,
    channel: *const c_char,
    area: *const VastArea,
    options: *const VastSubscribeOptions,
    id: Option<&mut MaybeUninit<u32>>,
    request: Option<&mut MaybeUninit<*mut VastRequest>>,
) -> VastResult {
    with_request(request, || {
        let options = unsafe { or_defaults("options", options) }?;
        check_flags("options", options.flags, VAST_ECHO)?;
        let subscription = unsafe { Subscription::new(text("channel", channel)?, scope(area)?) };
        let given = required("client", client)?.id(options.replaces)?;
        let subscription = subscription.echo(options.flags & VAST_ECHO != 0);
        optional_output(id, given);
        Ok(handle(client)?.subscribe_with(subscription.replacing(SubscriptionId::from_raw(given))))
    })
}

/// Once the request has ended nothing more arrives, though what came before may wait to be polled.
#[unsafe(no_mangle)]
pub extern "C" fn vast_unsubscribe(
    client: Option<&VastClient>,
    id: u32,
    request: Option<&mut MaybeUninit<*mut VastRequest>>,
) -> VastResult {
    with_request(request, || Ok(handle(client)?.unsubscribe(SubscriptionId::from_raw(id))))
}

/// Starts to see the objects in `area`. `options` and `id` may be null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vast_watch(
    client: Option<&VastClient>,
    area: *const VastArea,
    options: *const VastWatchOptions,
    id: Option<&mut MaybeUninit<u32>>,
    request: Option<&mut MaybeUninit<*mut VastRequest>>,
) -> VastResult {
    with_request(request, || {
        let options = unsafe { or_defaults("options", options) }?;
        let watch = unsafe { options.apply(Watch::new(scope(area)?)) }?;
        let given = required("client", client)?.id(options.replaces)?;
        optional_output(id, given);
        Ok(handle(client)?.watch(watch.replacing(WatchId::from_raw(given))))
    })
}

/// Ends a watch. Objects that no other watch covers leave.
#[unsafe(no_mangle)]
pub extern "C" fn vast_unwatch(
    client: Option<&VastClient>,
    id: u32,
    request: Option<&mut MaybeUninit<*mut VastRequest>>,
) -> VastResult {
    with_request(request, || Ok(handle(client)?.unwatch(WatchId::from_raw(id))))
}

/// Limits all watches together, to so many bytes of updates a second and to the nearest so many
/// objects. Either may be `VAST_NO_LIMIT`.
#[unsafe(no_mangle)]
pub extern "C" fn vast_set_budget(
    client: Option<&VastClient>,
    bytes_per_second: u32,
    nearest: u32,
) -> VastResult {
    let limit = |value: u32| (value != VAST_NO_LIMIT).then_some(value);
    call(|| handle(client)?.set_budget(limit(bytes_per_second), limit(nearest)))
}

/// Sets the number of the first event wanted from an object, for when it enters. While it is in
/// view the floor can only rise.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vast_set_event_floor(
    client: Option<&VastClient>,
    object: *const c_char,
    number: u64,
) -> VastResult {
    call(|| handle(client)?.set_event_floor(unsafe { text("object", object) }?, number))
}
