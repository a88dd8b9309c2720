//! A client's life: connecting, polling and leaving.

use std::ffi::c_char;
use std::mem::{MaybeUninit, offset_of};
use std::ptr;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Mutex, OnceLock, TryLockError};
use std::time::Duration;

use vast_client::{Connector, Error, ErrorKind, Handle};

use crate::area::VastPoint;
use crate::arguments::{Extensible, check_flags, or_defaults, output, required, text};
use crate::error::{VAST_OK, VAST_PENDING, VastResult, attempt, call, invalid, release};
use crate::event::VastEvent;
use crate::inbox::{Admission, Admitted, Inbox};
use crate::request::{VastRequest, with_request};
use crate::threads;

/// Accept objects that others give. By default only a client with the role `server` does.
pub const VAST_CONNECT_ADOPT: u32 = 1;
/// Decline them, even as a `server`.
pub const VAST_CONNECT_NO_ADOPT: u32 = 2;
/// Get a `VAST_EVENT_WATCHED` for each watch.
pub const VAST_CONNECT_WATCHED: u32 = 4;
/// Get a `VAST_EVENT_OFFER` for each object that another client wants to give.
pub const VAST_CONNECT_JUDGE_OFFERS: u32 = 8;

/// The settings of a session. A field that is 0 has its default.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct VastConnectOptions {
    /// `sizeof(VastConnectOptions)`.
    pub size: u32,
    /// `VAST_CONNECT_` flags.
    pub flags: u32,
    /// The client's name. Needed if the ticket lets its holder choose.
    pub name: *const c_char,
    /// The wait for an entry server: 5 s.
    pub connect_timeout_ms: u32,
    /// How long to look for another matcher after losing one: 30 s.
    pub resume_timeout_ms: u32,
    /// The wait for the other client in an interaction or a handover: 5 s.
    pub reply_timeout_ms: u32,
    /// The unsent and unconfirmed bytes from which sends fail with `VAST_ERROR_FULL`: 16 MiB.
    pub send_bytes_max: u64,
    /// The bytes of unpolled events from which the client stops reading: 16 MiB.
    pub event_bytes_max: u64,
}

unsafe impl Extensible for VastConnectOptions {
    const BYTES_MIN: usize = offset_of!(Self, event_bytes_max) + size_of::<u64>();
}

impl VastConnectOptions {
    unsafe fn apply(self, mut connector: Connector) -> Result<Connector, Error> {
        let known = VAST_CONNECT_ADOPT
            | VAST_CONNECT_NO_ADOPT
            | VAST_CONNECT_WATCHED
            | VAST_CONNECT_JUDGE_OFFERS;
        check_flags("options", self.flags, known)?;
        connector = match (self.flags & VAST_CONNECT_ADOPT, self.flags & VAST_CONNECT_NO_ADOPT) {
            (0, 0) => connector,
            (_, 0) => connector.adopts(true),
            (0, _) => connector.adopts(false),
            _ => {
                return Err(invalid(
                    "set `VAST_CONNECT_ADOPT` or `VAST_CONNECT_NO_ADOPT`, not both",
                ));
            }
        };
        if self.flags & VAST_CONNECT_JUDGE_OFFERS != 0 {
            if self.flags & (VAST_CONNECT_ADOPT | VAST_CONNECT_NO_ADOPT) != 0 {
                return Err(invalid(
                    "a client that judges offers cannot also adopt or decline them all",
                ));
            }
            connector = connector.judge_offers();
        }
        if !self.name.is_null() {
            connector = connector.name(unsafe { text("name", self.name) }?);
        }
        let millis = |count: u32| Duration::from_millis(count.into());
        let size = |bytes: u64| usize::try_from(bytes).unwrap_or(usize::MAX);
        if self.connect_timeout_ms != 0 {
            connector = connector.connect_timeout(millis(self.connect_timeout_ms));
        }
        if self.resume_timeout_ms != 0 {
            connector = connector.resume_timeout(millis(self.resume_timeout_ms));
        }
        if self.reply_timeout_ms != 0 {
            connector = connector.reply_timeout(millis(self.reply_timeout_ms));
        }
        if self.send_bytes_max != 0 {
            connector = connector.send_bytes_max(size(self.send_bytes_max));
        }
        if self.event_bytes_max != 0 {
            connector = connector.event_bytes_max(size(self.event_bytes_max));
        }
        Ok(connector)
    }
}

/// A session with a cluster. Free it with `vast_client_free`.
pub struct VastClient {
    pub(crate) admission: Admission,
    inbox: Mutex<Inbox>,
    last_id: AtomicU32,
}

impl VastClient {
    pub(crate) fn admitted(&self) -> Result<&Admitted, Error> {
        match self.admission.get() {
            Some(Ok(admitted)) => Ok(admitted),
            Some(Err(why)) => {
                Err(Error::new(ErrorKind::Closed, format!("the client never connected: {why}")))
            }
            None => Err(Error::new(
                ErrorKind::Unavailable,
                "the client is still connecting; poll it until it says that it is connected",
            )),
        }
    }

    /// The id of a subscription or a watch: a new one, unless it `replaces` one.
    pub(crate) fn id(&self, replaces: u32) -> Result<u32, Error> {
        if replaces > self.last_id.load(Ordering::Relaxed) {
            let message = format!("`replaces` is {replaces}, an id that this client never gave");
            return Err(Error::new(ErrorKind::NotFound, message));
        } else if replaces != 0 {
            return Ok(replaces);
        }
        let last =
            self.last_id.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |id| id.checked_add(1));
        last.map(|last| last + 1)
            .map_err(|_| Error::new(ErrorKind::Limit, "the client has run out of ids"))
    }
}

/// Ends any open batch, since during one the client's thread is not woken and would not learn that
/// the client is gone.
impl Drop for VastClient {
    fn drop(&mut self) {
        if let Some(Ok(Admitted { handle, .. })) = self.admission.get() {
            while handle.end_batch() {}
        }
    }
}

pub(crate) fn handle(client: Option<&VastClient>) -> Result<&Handle, Error> {
    Ok(&required("client", client)?.admitted()?.handle)
}

/// Starts to join the cluster that `ticket` names, at `position`. `options` may be null.
///
/// The first event is `VAST_EVENT_CONNECTED` or `VAST_EVENT_CLOSED`. Until it has been polled,
/// operations fail with `VAST_ERROR_UNAVAILABLE`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vast_connect(
    ticket: *const c_char,
    position: VastPoint,
    options: *const VastConnectOptions,
    client: Option<&mut MaybeUninit<*mut VastClient>>,
) -> VastResult {
    call(|| {
        let client = output("client", client, ptr::null_mut())?;
        let connector = Connector::new(unsafe { text("ticket", ticket) }?);
        let options = unsafe { or_defaults("options", options) }?;
        let connector = unsafe { options.apply(connector) }?;
        let position = vast_client::Point::from(position);
        position.check()?;
        let (request, thread) = connector.start(position)?;
        threads::keep(thread);
        let inbox = Inbox::new(request, options.flags & VAST_CONNECT_WATCHED != 0);
        let (admission, inbox) = (OnceLock::new(), Mutex::new(inbox));
        *client = Box::into_raw(Box::new(VastClient { admission, inbox, last_id: 0.into() }));
        Ok(())
    })
}

/// Lends the next event until this client is next polled or freed. Gives `VAST_PENDING` if none
/// waits, and `VAST_ERROR_CLOSED` after the last.
#[unsafe(no_mangle)]
pub extern "C" fn vast_poll(
    client: Option<&VastClient>,
    event: Option<&mut MaybeUninit<*const VastEvent>>,
) -> VastResult {
    vast_wait(client, 0, event)
}

/// As `vast_poll`, but blocks until there is an event or the time-out has passed.
#[unsafe(no_mangle)]
pub extern "C" fn vast_wait(
    client: Option<&VastClient>,
    timeout_ms: u32,
    event: Option<&mut MaybeUninit<*const VastEvent>>,
) -> VastResult {
    attempt(|| {
        let event = output("event", event, ptr::null())?;
        let client = required("client", client)?;
        let mut inbox = match client.inbox.try_lock() {
            Ok(inbox) => inbox,
            Err(TryLockError::Poisoned(poisoned)) => poisoned.into_inner(),
            Err(TryLockError::WouldBlock) => {
                return Err(invalid("another thread is polling this client"));
            }
        };
        let Some(next) = inbox.next(timeout_ms, &client.admission)? else {
            return Ok(VAST_PENDING);
        };
        *event = next;
        Ok(VAST_OK)
    })
}

/// Gives a fresh ticket for the same name. A session outlives its ticket, but a resume needs a
/// valid one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vast_renew(
    client: Option<&VastClient>,
    ticket: *const c_char,
) -> VastResult {
    call(|| handle(client)?.renew(unsafe { text("ticket", ticket) }?))
}

/// Flushes, removes the client's objects and ends the session. The request fails if the flush does.
#[unsafe(no_mangle)]
pub extern "C" fn vast_leave(
    client: Option<&VastClient>,
    request: Option<&mut MaybeUninit<*mut VastRequest>>,
) -> VastResult {
    with_request(request, || Ok(handle(client)?.leave()))
}

/// Frees a client, which leaves or stops connecting in the background: see `vast_shutdown`.
#[unsafe(no_mangle)]
pub extern "C" fn vast_client_free(client: Option<Box<VastClient>>) {
    release(client);
}
