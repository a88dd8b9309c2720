//! Judging the objects that other clients want to give.

use std::ffi::c_char;
use std::mem::MaybeUninit;
use std::ptr;

use crate::arguments::{output, required, text};
use crate::client::{VastClient, handle};
use crate::error::{VastResult, call, release};
use crate::event::VastOffer;

/// From now on each offer of an object is a `VAST_EVENT_OFFER`, until `vast_set_adopts`.
#[unsafe(no_mangle)]
pub extern "C" fn vast_judge_offers(client: Option<&VastClient>) -> VastResult {
    call(|| handle(client)?.judge_offers())
}

/// Adopts an object that was offered. `VAST_EVENT_ADOPTED` follows, unless the giver has stopped
/// waiting.
#[unsafe(no_mangle)]
pub extern "C" fn vast_accept(
    client: Option<&VastClient>,
    offer: Option<&VastOffer>,
) -> VastResult {
    call(|| handle(client)?.accept(&required("offer", offer)?.0))
}

/// Makes the giver's request fail with `VAST_ERROR_REFUSED`, and `reason` as the message.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vast_decline(
    client: Option<&VastClient>,
    offer: Option<&VastOffer>,
    reason: *const c_char,
) -> VastResult {
    call(|| {
        let reason = unsafe { text("reason", reason) }?;
        handle(client)?.decline(&required("offer", offer)?.0, reason)
    })
}

/// Gives a copy to judge later, which lasts until `vast_offer_free`.
#[unsafe(no_mangle)]
pub extern "C" fn vast_offer_clone(
    offer: Option<&VastOffer>,
    copy: Option<&mut MaybeUninit<*mut VastOffer>>,
) -> VastResult {
    call(|| {
        let copy = output("copy", copy, ptr::null_mut())?;
        *copy = Box::into_raw(Box::new(VastOffer(required("offer", offer)?.0.clone())));
        Ok(())
    })
}

/// Frees a copy, without judging it.
#[unsafe(no_mangle)]
pub extern "C" fn vast_offer_free(offer: Option<Box<VastOffer>>) {
    release(offer);
}
