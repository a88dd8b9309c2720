//! Checks each message from another matcher once, as it is decoded, so that no later code has to.
//!
//! A client's limits and ticket were checked by its home. These checks cover only what any matcher
//! relies on, whatever its settings.

use vast_core::error::{Error, ErrorKind};
use vast_core::geometry::{Area, Rect, Shape, Xy};
use vast_core::wire::control;
use vast_core::wire::object::{Extras, Motion, Object, Ring};

use super::message::{ClaimMessage, HandoffMessage, Message, ObjectMessage, OverlayMessage};

/// The control message in a frame's body, if it passes the checks.
pub(crate) fn decode_checked(body: &[u8]) -> Result<Message, Error> {
    let message = control::decode(body)?;
    check_message(&message).map(|()| message)
}

/// Sites are left to the overlay, which skips one that is not valid.
fn check_message(message: &Message) -> Result<(), Error> {
    match message {
        Message::Overlay(OverlayMessage::Route { target, .. }) => {
            require(is_finite(*target), "a route's target is not finite")
        }
        Message::Claim(
            ClaimMessage::Register { claim, .. }
            | ClaimMessage::Hint { claim, .. }
            | ClaimMessage::Missed { claim },
        ) => require(claim.cell.is_on_grid(), "a claim's cell is not on the grid"),
        Message::Object(
            ObjectMessage::Whole { object, extras, .. }
            | ObjectMessage::Restricted { object, extras, .. },
        ) => check_with(object, extras),
        Message::Handoff(_, message) => check_handoff(message),
        _ => Ok(()),
    }
}

fn check_handoff(message: &HandoffMessage) -> Result<(), Error> {
    match message {
        HandoffMessage::Offer(offer) => {
            // The bounds of a valid area can lie past the largest coordinate.
            let is_sound = |Rect { min, max }: Rect| {
                is_finite(min) && is_finite(max) && min.x <= max.x && min.y <= max.y
            };
            require(offer.needs.iter().all(|need| is_sound(need.2)), "an offer has bad bounds")
        }
        HandoffMessage::Position { position, .. } | HandoffMessage::Standing { position, .. } => {
            Ok(position.check()?)
        }
        HandoffMessage::Subscription { spec, .. } => check_area(&spec.area),
        HandoffMessage::Watch { spec, .. } => spec.check().and(check_area(&spec.area)),
        HandoffMessage::Object { object, extras, .. } => check_with(object, extras),
        _ => Ok(()),
    }
}

/// Lets a polygon cross itself, which does no harm and takes quadratic time to rule out.
#[inline]
pub(super) fn check_area(area: &Area) -> Result<(), Error> {
    match area.shape() {
        Shape::Polygon(vertices @ [_, _, _, ..]) => {
            Ok(vertices.iter().try_for_each(|vertex| vertex.check())?)
        }
        _ => Ok(area.check(usize::MAX)?),
    }
}

fn check_with(object: &Object, extras: &Option<Extras>) -> Result<(), Error> {
    let Extras { rotation, precision, access, .. } = extras.clone().unwrap_or_default();
    access.iter().try_for_each(|access| access.check())?;
    check_object(object).and(Motion { rotation, precision, ..object.motion }.check())
}

pub(crate) fn check_object(object: &Object) -> Result<(), Error> {
    object.motion.check()?;
    let (ring, events) = (&object.ring, object.ring.events.len() as u64);
    let is_consistent = object.state_version <= object.version
        && events <= ring.next.min(ring.capacity.max(1).into())
        && (events <= 1 || ring.bytes() <= Ring::BYTES_MAX);
    require(is_consistent, "the object's versions or ring are inconsistent")
}

fn is_finite(at: Xy) -> bool {
    at.x.is_finite() && at.y.is_finite()
}

fn require(holds: bool, problem: &str) -> Result<(), Error> {
    if holds { Ok(()) } else { Err(Error::new(ErrorKind::Protocol, problem)) }
}
