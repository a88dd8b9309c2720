//! Requests: operations whose result comes later.

use std::mem::MaybeUninit;
use std::pin::Pin;
use std::ptr;

use vast_client::{Bytes, Error, Request};

use crate::arguments::{output, required};
use crate::error::{VAST_OK, VAST_PENDING, VastResult, attempt, call, release};
use crate::waiting::wait;

/// An operation that is under way. Free it with `vast_request_free`.
pub struct VastRequest {
    answer: Pin<Box<dyn Future<Output = Result<Bytes, Error>> + Send>>,
    outcome: Option<Result<Bytes, Error>>,
}

impl VastRequest {
    /// The reply, which is empty for all but an interaction.
    fn wait(&mut self, timeout_ms: u32) -> Result<Option<&Bytes>, Error> {
        if self.outcome.is_none() {
            self.outcome = wait(timeout_ms, |context| self.answer.as_mut().poll(context));
        }
        self.outcome.as_ref().map(Result::as_ref).transpose().map_err(Error::clone)
    }
}

/// Runs the body of an exported function that makes a request. What is refused at once fails here.
pub(crate) fn with_reply<T: 'static>(
    place: Option<&mut MaybeUninit<*mut VastRequest>>,
    reply: fn(T) -> Bytes,
    body: impl FnOnce() -> Result<Request<T>, Error>,
) -> VastResult {
    let place = place.map(|place| place.write(ptr::null_mut()));
    call(|| {
        let mut request = body()?;
        if request.was_refused()
            && let Some(Err(error)) = request.poll()
        {
            return Err(error);
        }
        if let Some(place) = place {
            let answer = Box::pin(async move { request.await.map(reply) });
            *place = Box::into_raw(Box::new(VastRequest { answer, outcome: None }));
        }
        Ok(())
    })
}

/// The same, for a request without a reply.
pub(crate) fn with_request<T: 'static>(
    place: Option<&mut MaybeUninit<*mut VastRequest>>,
    body: impl FnOnce() -> Result<Request<T>, Error>,
) -> VastResult {
    with_reply(place, |_| Bytes::new(), body)
}

/// `VAST_PENDING` until the request has ended, and from then on `VAST_OK` or its error.
#[unsafe(no_mangle)]
pub extern "C" fn vast_request_poll(request: Option<&mut VastRequest>) -> VastResult {
    vast_request_wait(request, 0)
}

/// As `vast_request_poll`, but blocks until the request has ended or the time-out has passed.
#[unsafe(no_mangle)]
pub extern "C" fn vast_request_wait(
    request: Option<&mut VastRequest>,
    timeout_ms: u32,
) -> VastResult {
    attempt(|| {
        Ok(required("request", request)?.wait(timeout_ms)?.map_or(VAST_PENDING, |_| VAST_OK))
    })
}

/// As `vast_request_poll`, and lends an interaction's reply until the request is freed.
#[unsafe(no_mangle)]
pub extern "C" fn vast_request_reply(
    request: Option<&mut VastRequest>,
    reply: Option<&mut MaybeUninit<*const u8>>,
    reply_size: Option<&mut MaybeUninit<usize>>,
) -> VastResult {
    attempt(|| {
        let (start, size) =
            (output("reply", reply, ptr::null())?, output("reply_size", reply_size, 0)?);
        let Some(reply) = required("request", request)?.wait(0)? else { return Ok(VAST_PENDING) };
        (*start, *size) = (reply.as_ptr(), reply.len());
        Ok(VAST_OK)
    })
}

/// Frees a request, before or after its client. The operation goes on.
#[unsafe(no_mangle)]
pub extern "C" fn vast_request_free(request: Option<Box<VastRequest>>) {
    release(request);
}
