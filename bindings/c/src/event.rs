//! Events as C sees them.

use std::ffi::c_char;
use std::ptr;

use vast_client::{Error, Event, Interaction, LeaveCause, Offer};

use crate::error::{VAST_OK, VastResult, code};
use crate::role::role_code;
use crate::snapshot::{Snapshot, VastObject};
use crate::texts::Texts;

/// The client has been admitted: `matcher`. This is the first event, unless connecting fails.
pub const VAST_EVENT_CONNECTED: u32 = 1;
/// The session has ended, or never began: `error`, `message`. This is the last event.
pub const VAST_EVENT_CLOSED: u32 = 2;
/// A publication matched a subscription: `from`, `role`, `channel`, `payload`, `VAST_IS_RELIABLE`.
pub const VAST_EVENT_MESSAGE: u32 = 3;
/// Another client sent to this one by name: `from`, `role`, `payload`.
pub const VAST_EVENT_DIRECT: u32 = 4;
/// An object came into view: `object`.
pub const VAST_EVENT_ENTER: u32 = 5;
/// An object in view has a higher version: `object`. Versions in between may be skipped.
pub const VAST_EVENT_UPDATE: u32 = 6;
/// An object is no longer in view: `object`, `VAST_IS_REMOVED`.
pub const VAST_EVENT_LEAVE: u32 = 7;
/// An object in view emitted an event: `object_name`, `number`, `payload`.
pub const VAST_EVENT_EMITTED: u32 = 8;
/// `count` events from `number` on fell out of the ring of `object_name` before they could be sent.
pub const VAST_EVENT_SKIPPED: u32 = 9;
/// Another client waits for a reply: `interaction`, `from`, `role`, `object_name`, `command`,
/// `payload`.
pub const VAST_EVENT_INTERACTION: u32 = 10;
/// This client now manages `object`, which `from`, of this `role`, gave it. Write it by its full name.
pub const VAST_EVENT_ADOPTED: u32 = 11;
/// This client has lost `object_name` through no act of its own: `error`, `message`.
pub const VAST_EVENT_REVOKED: u32 = 12;
/// An operation without a request was refused: `error`, `message`, `VAST_HAS_NUMBER`.
pub const VAST_EVENT_REJECTED: u32 = 13;
/// Another `matcher` serves the client from here on. Nothing needs doing.
pub const VAST_EVENT_HANDOFF: u32 = 14;
/// Reliable messages may have been lost before this point, as after a resume.
pub const VAST_EVENT_GAP: u32 = 15;
/// All that was in the area of a watch when it took effect has entered. `number` is the watch's id.
/// Only a client that has connected with `VAST_CONNECT_WATCHED` gets it.
pub const VAST_EVENT_WATCHED: u32 = 16;
/// The controller of an object that this client manages sent an input: `from`, `object_name`,
/// `number`, `payload`.
pub const VAST_EVENT_INPUT: u32 = 17;
/// `from`, of this `role`, wants to give `object`, all of which but the name is as `from` says. Judge
/// `offer`. Only a client that judges offers gets it.
pub const VAST_EVENT_OFFER: u32 = 18;
/// The client `from` is in the game: `role`, `groups`. Only `vast_presence` brings it.
pub const VAST_EVENT_JOINED: u32 = 19;
/// The client `from` no longer is: `cause`.
pub const VAST_EVENT_LEFT: u32 = 20;

/// It has ended its session.
pub const VAST_CAUSE_LEFT: u32 = 1;
/// It has crashed, or lost its network or its matcher, and has not resumed in time.
pub const VAST_CAUSE_LOST: u32 = 2;
/// Another login has taken its name.
pub const VAST_CAUSE_REPLACED: u32 = 3;
/// A server or an operator has disconnected it, or its matcher has for bad input.
pub const VAST_CAUSE_KICKED: u32 = 4;

/// The message was published reliably.
pub const VAST_IS_RELIABLE: u32 = 1;
/// The object has ended for everyone, rather than gone out of sight.
pub const VAST_IS_REMOVED: u32 = 2;
/// What was rejected is the publication or send with this `number`.
pub const VAST_HAS_NUMBER: u32 = 4;

/// A command that waits for `vast_reply` or `vast_refuse`. Without either, its sender times out.
pub struct VastInteraction(pub(crate) Interaction);

/// An object that waits for `vast_accept` or `vast_decline`. Without either, its giver times out.
pub struct VastOffer(pub(crate) Offer);

/// Something that happened. Its kind says which fields count; the others are 0, null or "".
#[repr(C)]
pub struct VastEvent {
    /// A `VAST_EVENT_` value. Ignore those that you do not know.
    pub kind: u32,
    /// `VAST_IS_` and `VAST_HAS_` flags. Ignore those that you do not know.
    pub flags: u32,
    /// The other client's name.
    pub from: *const c_char,
    /// A message's channel.
    pub channel: *const c_char,
    /// What an interaction asks for.
    pub command: *const c_char,
    /// The full name of the object, in every event about one.
    pub object_name: *const c_char,
    /// The object. Keep it with `vast_object_clone`.
    pub object: *const VastObject,
    /// What to answer. To do so after the next poll, use `vast_interaction_clone`.
    pub interaction: *const VastInteraction,
    /// Bytes, with no NUL after them.
    pub payload: *const u8,
    /// The length of `payload`.
    pub payload_size: usize,
    /// The place in an object's stream, the number of a rejected send or of an input, or a watch's id.
    pub number: u64,
    /// How many events were skipped.
    pub count: u64,
    /// A matcher's id.
    pub matcher: u64,
    /// The cause, for people.
    pub message: *const c_char,
    /// The cause, for programs.
    pub error: VastResult,
    /// The `VAST_ROLE_` of `from`, as the cluster knows it.
    pub role: u32,
    /// A `VAST_CAUSE_` value: why a client has left.
    pub cause: u32,
    /// The length of `groups`.
    pub group_count: u32,
    /// The groups that a client is in as it joins.
    pub groups: *const *const c_char,
    /// What to judge. To do so after the next poll, use `vast_offer_clone`.
    pub offer: *const VastOffer,
}

impl Default for VastEvent {
    fn default() -> Self {
        let empty = c"".as_ptr();
        Self {
            kind: 0,
            flags: 0,
            from: empty,
            channel: empty,
            command: empty,
            object_name: empty,
            object: ptr::null(),
            interaction: ptr::null(),
            payload: empty.cast(),
            payload_size: 0,
            number: 0,
            count: 0,
            matcher: 0,
            message: empty,
            error: VAST_OK,
            role: 0,
            cause: 0,
            group_count: 0,
            groups: ptr::null(),
            offer: ptr::null(),
        }
    }
}

impl VastEvent {
    fn set_payload(&mut self, payload: &[u8]) {
        (self.payload, self.payload_size) = (payload.as_ptr(), payload.len());
    }

    fn set_error(&mut self, error: &Error, object: &str, texts: &mut Texts) {
        self.error = code(error);
        [self.message, self.object_name] = texts.replace([&error.to_string(), object]);
    }

    fn set_object(&mut self, object: &VastObject) {
        (self.object, self.object_name) = (object, object.name);
    }
}

/// The event that was last polled, and the memory behind its pointers. It must not move while the C
/// program has those pointers.
#[derive(Default)]
pub(crate) struct EventBuffer {
    exposed: VastEvent,
    event: Option<Event>,
    texts: Texts,
    object: Snapshot,
    interaction: Option<VastInteraction>,
    offer: Option<VastOffer>,
    /// A client's name, and then its groups.
    joined: Vec<*const c_char>,
}

impl EventBuffer {
    pub(crate) fn load_connected(&mut self, matcher: u64) -> &VastEvent {
        self.exposed = VastEvent { kind: VAST_EVENT_CONNECTED, matcher, ..VastEvent::default() };
        &self.exposed
    }

    pub(crate) fn load(&mut self, event: Event) -> &VastEvent {
        let Self { exposed, texts, object: snapshot, .. } = self;
        let flag = |flag: u32, is_set: bool| if is_set { flag } else { 0 };
        *exposed = VastEvent::default();
        exposed.kind = match &*self.event.insert(event) {
            Event::Message(message) => {
                [exposed.from, exposed.channel] =
                    texts.replace([message.from(), message.channel()]);
                exposed.flags = flag(VAST_IS_RELIABLE, message.is_reliable());
                exposed.set_payload(message.payload());
                exposed.role = role_code(message.role());
                VAST_EVENT_MESSAGE
            }
            Event::Direct(direct) => {
                [exposed.from] = texts.replace([direct.from()]);
                exposed.set_payload(direct.payload());
                exposed.role = role_code(direct.role());
                VAST_EVENT_DIRECT
            }
            Event::Enter(object) => {
                exposed.set_object(snapshot.set(object.clone()));
                VAST_EVENT_ENTER
            }
            Event::Update(object) => {
                exposed.set_object(snapshot.set(object.clone()));
                VAST_EVENT_UPDATE
            }
            Event::Leave { object, removed, .. } => {
                exposed.set_object(snapshot.set(object.clone()));
                exposed.flags = flag(VAST_IS_REMOVED, *removed);
                VAST_EVENT_LEAVE
            }
            Event::Emitted(emitted) => {
                [exposed.object_name] = texts.replace([emitted.object().as_str()]);
                exposed.number = emitted.number();
                exposed.set_payload(emitted.payload());
                VAST_EVENT_EMITTED
            }
            Event::Skipped { object, numbers, .. } => {
                [exposed.object_name] = texts.replace([object.as_str()]);
                (exposed.number, exposed.count) =
                    (numbers.start, numbers.end.saturating_sub(numbers.start));
                VAST_EVENT_SKIPPED
            }
            Event::Interaction(interaction) => {
                [exposed.from, exposed.object_name, exposed.command] = texts.replace([
                    interaction.from(),
                    interaction.object().as_str(),
                    interaction.command(),
                ]);
                exposed.interaction = self.interaction.insert(VastInteraction(interaction.clone()));
                exposed.set_payload(interaction.payload());
                exposed.role = role_code(interaction.role());
                VAST_EVENT_INTERACTION
            }
            Event::Adopted { object, from, role, .. } => {
                [exposed.from] = texts.replace([from]);
                exposed.set_object(snapshot.set(object.clone()));
                exposed.role = role_code(*role);
                VAST_EVENT_ADOPTED
            }
            Event::Revoked { object, error, .. } => {
                exposed.set_error(error, object.as_str(), texts);
                VAST_EVENT_REVOKED
            }
            Event::Rejected { number, error, .. } => {
                exposed.set_error(error, "", texts);
                (exposed.number, exposed.flags) =
                    (number.unwrap_or(0), flag(VAST_HAS_NUMBER, number.is_some()));
                VAST_EVENT_REJECTED
            }
            Event::Handoff { matcher, .. } => {
                exposed.matcher = *matcher;
                VAST_EVENT_HANDOFF
            }
            Event::Gap => VAST_EVENT_GAP,
            Event::Watched(watch) => {
                exposed.number = watch.to_raw().into();
                VAST_EVENT_WATCHED
            }
            Event::Input(input) => {
                [exposed.from, exposed.object_name] =
                    texts.replace([input.from(), input.object().as_str()]);
                exposed.number = input.number();
                exposed.set_payload(input.payload());
                VAST_EVENT_INPUT
            }
            Event::Offer(offer) => {
                [exposed.from] = texts.replace([offer.from()]);
                exposed.role = role_code(offer.role());
                exposed.set_object(snapshot.set(offer.object()));
                exposed.offer = self.offer.insert(VastOffer(offer.clone()));
                VAST_EVENT_OFFER
            }
            Event::Joined { name, role, groups, .. } => {
                self.joined =
                    texts.replace_list([name].into_iter().chain(groups).map(String::as_str));
                (exposed.from, exposed.role) = (self.joined[0], role_code(*role));
                (exposed.groups, exposed.group_count) =
                    (self.joined[1..].as_ptr(), groups.len() as u32);
                VAST_EVENT_JOINED
            }
            Event::Left { name, cause, .. } => {
                [exposed.from] = texts.replace([name]);
                exposed.cause = match cause {
                    LeaveCause::Left => VAST_CAUSE_LEFT,
                    LeaveCause::Replaced => VAST_CAUSE_REPLACED,
                    LeaveCause::Kicked => VAST_CAUSE_KICKED,
                    _ => VAST_CAUSE_LOST,
                };
                VAST_EVENT_LEFT
            }
            Event::Closed(error) => {
                exposed.set_error(error, "", texts);
                VAST_EVENT_CLOSED
            }
            // No kind has this value, so programs ignore it.
            _ => 0,
        };
        exposed
    }
}
