//! Result codes, the last error's message, and the wrappers that keep panics from reaching C.

use std::cell::RefCell;
use std::ffi::c_char;
use std::panic::{AssertUnwindSafe, catch_unwind};

use vast_client::{Error, ErrorKind};

use crate::texts::Texts;

/// `VAST_OK`, `VAST_PENDING` or an error. Every negative value is an error, known or not.
pub type VastResult = i32;

/// Success.
pub const VAST_OK: VastResult = 0;
/// Not an error: there is no event, answer or measurement yet.
pub const VAST_PENDING: VastResult = 1;
/// A null pointer, text that is not UTF-8, or a bad name, number or area.
pub const VAST_ERROR_INVALID: VastResult = -1;
/// A server broke the protocol.
pub const VAST_ERROR_PROTOCOL: VastResult = -2;
/// The ticket is malformed, forged or expired.
pub const VAST_ERROR_TICKET: VastResult = -3;
/// The ticket does not allow this.
pub const VAST_ERROR_FORBIDDEN: VastResult = -4;
/// A limit was reached. The message names it.
pub const VAST_ERROR_LIMIT: VastResult = -5;
/// The send queue is full (see `vast_room`), or the cluster is.
pub const VAST_ERROR_FULL: VastResult = -6;
/// Another client logged in under this name.
pub const VAST_ERROR_REPLACED: VastResult = -7;
/// An operator or a server ended the session.
pub const VAST_ERROR_BANNED: VastResult = -8;
/// No server answered, the client is still connecting, or the object is changing hands.
pub const VAST_ERROR_UNAVAILABLE: VastResult = -9;
/// There is no such client, object, subscription or watch.
pub const VAST_ERROR_NOT_FOUND: VastResult = -10;
/// A fault left a flush, or a server's call about a client, in doubt.
pub const VAST_ERROR_UNCONFIRMED: VastResult = -11;
/// The other client did not answer in time.
pub const VAST_ERROR_TIMED_OUT: VastResult = -12;
/// The other client refused. The message is its reason.
pub const VAST_ERROR_REFUSED: VastResult = -13;
/// The session has ended.
pub const VAST_ERROR_CLOSED: VastResult = -14;
/// A cause that this version does not know.
pub const VAST_ERROR_OTHER: VastResult = -15;
/// A bug in the library. Free the client.
pub const VAST_ERROR_INTERNAL: VastResult = -16;

thread_local!(static MESSAGE: RefCell<Texts> = RefCell::default());

/// Why this thread's last failed call failed. Never null, and valid until its next one fails.
#[unsafe(no_mangle)]
pub extern "C" fn vast_error_message() -> *const c_char {
    MESSAGE.try_with(|message| message.borrow().first()).unwrap_or(c"".as_ptr())
}

pub(crate) fn invalid(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Invalid, message)
}

pub(crate) fn code(error: &Error) -> VastResult {
    match error.kind() {
        ErrorKind::Invalid => VAST_ERROR_INVALID,
        ErrorKind::Protocol => VAST_ERROR_PROTOCOL,
        ErrorKind::Ticket => VAST_ERROR_TICKET,
        ErrorKind::Forbidden => VAST_ERROR_FORBIDDEN,
        ErrorKind::Limit => VAST_ERROR_LIMIT,
        ErrorKind::Full => VAST_ERROR_FULL,
        ErrorKind::Replaced => VAST_ERROR_REPLACED,
        ErrorKind::Banned => VAST_ERROR_BANNED,
        ErrorKind::Unavailable => VAST_ERROR_UNAVAILABLE,
        ErrorKind::NotFound => VAST_ERROR_NOT_FOUND,
        ErrorKind::Unconfirmed => VAST_ERROR_UNCONFIRMED,
        ErrorKind::TimedOut => VAST_ERROR_TIMED_OUT,
        ErrorKind::Refused => VAST_ERROR_REFUSED,
        ErrorKind::Closed => VAST_ERROR_CLOSED,
        _ => VAST_ERROR_OTHER,
    }
}

/// Runs the body of an exported function that can be pending.
pub(crate) fn attempt(body: impl FnOnce() -> Result<VastResult, Error>) -> VastResult {
    let (result, message) = match catch_unwind(AssertUnwindSafe(body)) {
        Ok(Ok(result)) => return result,
        Ok(Err(error)) => (code(&error), error.to_string()),
        Err(panic) => {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
            (VAST_ERROR_INTERNAL, format!("a bug in VAST; please report it: {text}"))
        }
    };
    // This fails only on a thread that is ending, whose thread-locals are gone.
    _ = MESSAGE.try_with(|kept| kept.borrow_mut().replace([&message]));
    result
}

/// Runs the body of an exported function.
pub(crate) fn call(body: impl FnOnce() -> Result<(), Error>) -> VastResult {
    attempt(|| body().map(|()| VAST_OK))
}

/// Drops what C gives back.
pub(crate) fn release<T>(owned: T) {
    call(|| {
        drop(owned);
        Ok(())
    });
}

#[cfg(test)]
mod tests {
    use std::ffi::CStr;

    use super::*;

    fn message() -> String {
        unsafe { CStr::from_ptr(vast_error_message()) }.to_str().unwrap().to_owned()
    }

    #[test]
    fn a_panic_becomes_an_error() {
        assert_eq!(call(|| panic!("out of {}", "cheese".to_owned())), VAST_ERROR_INTERNAL);
        assert!(message().ends_with("out of cheese"));
    }

    #[test]
    fn a_message_outlasts_successes_and_the_errors_of_other_threads() {
        assert_eq!(message(), "");
        assert_eq!(call(|| Err(invalid("mine\0too"))), VAST_ERROR_INVALID);
        std::thread::spawn(|| call(|| Err(invalid("theirs")))).join().unwrap();
        assert_eq!(call(|| Ok(())), VAST_OK);
        assert_eq!(message(), "mine too");
    }
}
