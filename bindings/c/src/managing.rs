//! Writing objects, handing them over, and interactions.

use std::convert::identity;
use std::ffi::{c_char, c_void};
use std::mem::{MaybeUninit, offset_of};
use std::ptr;

use vast_client::{Error, Put};

use crate::area::VastPoint;
use crate::arguments::{
    Extensible, bytes, check_flags, optional_output, output, required, sized, text,
};
use crate::audience::{VastAudience, read_audience};
use crate::client::{VastClient, handle};
use crate::error::{VastResult, call, release};
use crate::event::VastInteraction;
use crate::request::{VastRequest, with_reply, with_request};
use crate::rotation::VastRotation;

/// `threshold` counts even though it is 0.
pub const VAST_PUT_THRESHOLD: u32 = 1;
/// `events_kept` counts even though it is 0.
pub const VAST_PUT_EVENTS_KEPT: u32 = 2;
/// `precision` counts even though it is 0, which makes the object exact again.
pub const VAST_PUT_PRECISION: u32 = 4;
/// `rotation_precision` counts even though it is 0, which makes the rotation exact again.
pub const VAST_PUT_ROTATION_PRECISION: u32 = 8;
/// `last_input` counts even though it is 0.
pub const VAST_PUT_LAST_INPUT: u32 = 16;

/// Where an object is now, and optionally its velocity, rotation and state.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct VastPut {
    /// `sizeof(VastPut)`.
    pub size: u32,
    /// `VAST_PUT_` flags.
    pub flags: u32,
    /// Where it is.
    pub position: VastPoint,
    /// Units a second along x, y and z.
    pub velocity: [f32; 3],
    /// How many events it keeps for late readers, if not 32. Only its first put counts.
    pub events_kept: u32,
    /// Its bytes, or null to keep those that it has. Unchanged bytes are not sent again.
    pub state: *const c_void,
    /// The length of `state`.
    pub state_size: usize,
    /// Turns on dead reckoning: the put is skipped if velocity, rotation and state are unchanged and
    /// watchers' prediction is within this distance.
    pub threshold: f64,
    /// How it is turned, or all zeros to keep the rotation that it has.
    pub rotation: VastRotation,
    /// Lets watchers get each coordinate, and each part of the velocity, to within this distance,
    /// which takes far fewer bytes. It is from 1e-6 to 1e6, or 0 to keep the object's.
    pub precision: f64,
    /// The same for each part of the rotation, from 1e-5 to 0.1. It counts only beside a precision.
    pub rotation_precision: f64,
    /// Who may see it from this very version on, or null to keep the object's audience.
    pub audience: *const VastAudience,
    /// The client that may send it inputs, or "" for none, or null to keep the object's.
    pub controller: *const c_char,
    /// The number of the last input that this version holds the effect of, or 0 for the last that the
    /// game has polled.
    pub last_input: u64,
}

unsafe impl Extensible for VastPut {
    const BYTES_MIN: usize = offset_of!(Self, threshold) + size_of::<f64>();
}

impl VastPut {
    unsafe fn read(self) -> Result<Put, Error> {
        let precisions = VAST_PUT_PRECISION | VAST_PUT_ROTATION_PRECISION;
        let others = VAST_PUT_THRESHOLD | VAST_PUT_EVENTS_KEPT | VAST_PUT_LAST_INPUT;
        check_flags("put", self.flags, precisions | others)?;
        let mut put = Put::at(self.position).velocity(self.velocity);
        if !self.state.is_null() || self.state_size != 0 {
            put = put.state(unsafe { bytes("state", self.state, self.state_size) }?);
        }
        if self.threshold != 0.0 || self.flags & VAST_PUT_THRESHOLD != 0 {
            put = put.threshold(self.threshold);
        }
        if self.events_kept != 0 || self.flags & VAST_PUT_EVENTS_KEPT != 0 {
            put = put.events_kept(self.events_kept);
        }
        if let Some(rotation) = self.rotation.parts() {
            put = put.rotation(rotation);
        }
        if self.precision != 0.0 || self.flags & VAST_PUT_PRECISION != 0 {
            put = put.precision(self.precision);
        }
        if self.rotation_precision != 0.0 || self.flags & VAST_PUT_ROTATION_PRECISION != 0 {
            put = put.rotation_precision(self.rotation_precision);
        }
        if !self.audience.is_null() {
            put = put.audience(unsafe { read_audience(self.audience) }?);
        }
        if !self.controller.is_null() {
            let name = unsafe { text("controller", self.controller) }?;
            put = put.controller((!name.is_empty()).then_some(name));
        }
        if self.last_input != 0 || self.flags & VAST_PUT_LAST_INPUT != 0 {
            put = put.last_input(self.last_input);
        }
        Ok(put)
    }
}

/// Makes or changes the client's object `<type>[/<id>]`, or an adopted one by its full name.
/// `is_sent`, which may be null, gets 0 if watchers need no new version, and otherwise 1.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vast_put(
    client: Option<&VastClient>,
    object: *const c_char,
    put: *const VastPut,
    is_sent: Option<&mut MaybeUninit<u32>>,
) -> VastResult {
    call(|| {
        let (object, put) = unsafe { (text("object", object)?, sized("put", put)?.read()?) };
        optional_output(is_sent, handle(client)?.put(object, put)?.into());
        Ok(())
    })
}

/// Appends an event to an object's ordered stream.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vast_emit(
    client: Option<&VastClient>,
    object: *const c_char,
    payload: *const c_void,
    payload_size: usize,
) -> VastResult {
    call(|| unsafe {
        handle(client)?.emit(text("object", object)?, bytes("payload", payload, payload_size)?)
    })
}

/// Ends an object for everyone. For one that was given away, this only frees the name.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vast_remove(
    client: Option<&VastClient>,
    object: *const c_char,
) -> VastResult {
    call(|| handle(client)?.remove(unsafe { text("object", object) }?))
}

/// Hands an object to the client `to`, without watchers seeing it leave. It cannot be written
/// meanwhile. If the request fails, the object stays with this client.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vast_give(
    client: Option<&VastClient>,
    object: *const c_char,
    to: *const c_char,
    request: Option<&mut MaybeUninit<*mut VastRequest>>,
) -> VastResult {
    with_request(request, || unsafe {
        Ok(handle(client)?.give(text("object", object)?, text("to", to)?))
    })
}

/// Sets whether objects that others give are accepted: 0 for no.
#[unsafe(no_mangle)]
pub extern "C" fn vast_set_adopts(client: Option<&VastClient>, adopts: u32) -> VastResult {
    call(|| handle(client)?.set_adopts(adopts != 0))
}

/// Sends a command to an object's manager. `vast_request_reply` gives the answer.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vast_interact(
    client: Option<&VastClient>,
    object: *const c_char,
    command: *const c_char,
    payload: *const c_void,
    payload_size: usize,
    request: Option<&mut MaybeUninit<*mut VastRequest>>,
) -> VastResult {
    with_reply(request, identity, || {
        let (object, command) = unsafe { (text("object", object)?, text("command", command)?) };
        let payload = unsafe { bytes("payload", payload, payload_size) }?;
        Ok(handle(client)?.interact(object, command, payload))
    })
}

/// Answers an interaction.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vast_reply(
    client: Option<&VastClient>,
    interaction: Option<&VastInteraction>,
    payload: *const c_void,
    payload_size: usize,
) -> VastResult {
    call(|| {
        let payload = unsafe { bytes("payload", payload, payload_size) }?;
        handle(client)?.reply(&required("interaction", interaction)?.0, payload)
    })
}

/// Makes an interaction fail with `VAST_ERROR_REFUSED`, and `reason` as the message.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vast_refuse(
    client: Option<&VastClient>,
    interaction: Option<&VastInteraction>,
    reason: *const c_char,
) -> VastResult {
    call(|| {
        let reason = unsafe { text("reason", reason) }?;
        handle(client)?.refuse(&required("interaction", interaction)?.0, reason)
    })
}

/// Gives a copy to answer later, which lasts until `vast_interaction_free`.
#[unsafe(no_mangle)]
pub extern "C" fn vast_interaction_clone(
    interaction: Option<&VastInteraction>,
    copy: Option<&mut MaybeUninit<*mut VastInteraction>>,
) -> VastResult {
    call(|| {
        let copy = output("copy", copy, ptr::null_mut())?;
        let interaction = required("interaction", interaction)?.0.clone();
        *copy = Box::into_raw(Box::new(VastInteraction(interaction)));
        Ok(())
    })
}

/// Frees a copy, without answering it.
#[unsafe(no_mangle)]
pub extern "C" fn vast_interaction_free(interaction: Option<Box<VastInteraction>>) {
    release(interaction);
}
