//! What a client's areas cost the matcher, so that its credit follows the work that it causes.
//!
//! The unit is one test of a point or an edge, which takes a few nanoseconds.

use vast_core::error::{Error, ErrorKind};
use vast_core::geometry::{Area, Shape};
use vast_core::settings::{Limits, check_limit};

use super::inbox::Inbox;
use super::session::Session;

/// Moving an area in the index.
const TESTS_PER_SHIFT: usize = 64;
/// A polygon with no more vertices costs about what any other shape does.
const PLAIN_VERTICES_MAX: usize = 8;

#[inline]
fn vertices(area: &Area) -> usize {
    match area.shape() {
        Shape::Polygon(vertices) => vertices.len(),
        _ => 0,
    }
}

/// Checks an area, and charges for that and for matching it against other polygons.
#[inline]
pub(crate) fn check_area(inbox: &mut Inbox, area: &Area, limits: &Limits) -> Result<(), Error> {
    let vertices_max = limits.polygon_vertices_max as usize;
    inbox.charge_effort(vertices(area).min(vertices_max).saturating_pow(2).saturating_mul(4));
    Ok(area.check(vertices_max)?)
}

/// Taking a client's areas along with it.
#[inline]
pub(crate) fn of_move(session: &Session) -> usize {
    session.area_count() * TESTS_PER_SHIFT
}

/// Refuses a subscription or watch that the limits leave no room for. Every publication may have to be
/// tested against all of a client's vertices, so they are limited in total too.
pub(crate) fn check_room(session: &Session, new: &Area, old: Option<&Area>) -> Result<(), Error> {
    let limit = session.limits.subscriptions_max;
    if old.is_none() {
        check_limit("subscriptions_max", session.area_count() as u64 + 1, limit.into())?;
    }
    if vertices(new) <= PLAIN_VERTICES_MAX {
        return Ok(());
    }
    let total = session.areas().chain([new]).map(vertices).sum::<usize>() - old.map_or(0, vertices);
    if total > PLAIN_VERTICES_MAX * limit as usize {
        let message = format!(
            "polygons with {total} vertices in all are past {PLAIN_VERTICES_MAX} times the limit `subscriptions_max` of {limit}"
        );
        return Err(Error::new(ErrorKind::Limit, message));
    }
    Ok(())
}
