//! Sending inputs, and keeping those that the manager has yet to apply.

use std::collections::VecDeque;
use std::ffi::{c_char, c_void};
use std::mem::MaybeUninit;
use std::ptr;

use crate::arguments::{bytes, optional_output, output, required, text};
use crate::client::{VastClient, handle};
use crate::error::{VastResult, call, invalid, release};

/// Past this the oldest inputs are forgotten: over 15 s of them at 60 a second.
const PENDING_MAX: usize = 1024;

/// Sends up to 512 bytes to whoever manages an object that this client controls, by its full name.
/// Inputs arrive in order and at most once. `number`, which may be null, gets what the object's
/// `last_input` will confirm.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vast_input(
    client: Option<&VastClient>,
    object: *const c_char,
    payload: *const c_void,
    payload_size: usize,
    number: Option<&mut MaybeUninit<u64>>,
) -> VastResult {
    call(|| {
        let (object, payload) =
            unsafe { (text("object", object)?, bytes("payload", payload, payload_size)?) };
        optional_output(number, handle(client)?.input(object, payload)?);
        Ok(())
    })
}

/// The last 1,024 inputs of one object that its manager has yet to apply. Free it with
/// `vast_prediction_free`.
pub struct VastPrediction(VecDeque<(u64, Box<[u8]>)>);

/// Gives a prediction with no inputs.
#[unsafe(no_mangle)]
pub extern "C" fn vast_prediction_new(
    prediction: Option<&mut MaybeUninit<*mut VastPrediction>>,
) -> VastResult {
    call(|| {
        let prediction = output("prediction", prediction, ptr::null_mut())?;
        *prediction = Box::into_raw(Box::new(VastPrediction(VecDeque::new())));
        Ok(())
    })
}

/// Keeps a copy of an input that the game has sent under this number, and applied to its own state.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vast_prediction_add(
    prediction: Option<&mut VastPrediction>,
    number: u64,
    input: *const c_void,
    input_size: usize,
) -> VastResult {
    call(|| {
        let VastPrediction(pending) = required("prediction", prediction)?;
        let input = unsafe { bytes("input", input, input_size) }?.into();
        if pending.len() == PENDING_MAX {
            pending.pop_front();
        }
        pending.push_back((number, input));
        Ok(())
    })
}

/// Forgets the inputs up to an object's `last_input`, and gives how many are left. Apply those again,
/// in order, to that object's state.
#[unsafe(no_mangle)]
pub extern "C" fn vast_prediction_reconcile(
    prediction: Option<&mut VastPrediction>,
    last_input: u64,
    count: Option<&mut MaybeUninit<usize>>,
) -> VastResult {
    call(|| {
        let count = output("count", count, 0)?;
        let VastPrediction(pending) = required("prediction", prediction)?;
        pending.retain(|(number, _)| *number > last_input);
        *count = pending.len();
        Ok(())
    })
}

/// Lends the bytes of an input, the oldest first, until the prediction is next changed or freed.
#[unsafe(no_mangle)]
pub extern "C" fn vast_prediction_get(
    prediction: Option<&VastPrediction>,
    index: usize,
    input: Option<&mut MaybeUninit<*const u8>>,
    input_size: Option<&mut MaybeUninit<usize>>,
) -> VastResult {
    call(|| {
        let (start, size) =
            (output("input", input, ptr::null())?, output("input_size", input_size, 0)?);
        let VastPrediction(pending) = required("prediction", prediction)?;
        let beyond =
            || invalid(format!("the index is {index}, but {} inputs are kept", pending.len()));
        let (_, input) = pending.get(index).ok_or_else(beyond)?;
        (*start, *size) = (input.as_ptr(), input.len());
        Ok(())
    })
}

/// Frees a prediction.
#[unsafe(no_mangle)]
pub extern "C" fn vast_prediction_free(prediction: Option<Box<VastPrediction>>) {
    release(prediction);
}
