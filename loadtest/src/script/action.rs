//! What a scripted client can do.

use std::time::Duration;

use serde::Deserialize;
use vast_client::Audience;
use vast_client::engine::Session;
use vast_client::{Area, Error, Point, Put};
use vast_core::name::Name;
use vast_core::time::Time;
use vast_core::wire::object::WatchSpec;

use super::log::stamped;
use crate::scenario::Span;

/// Objects stand in rows of this many, a unit apart.
const ROW: u32 = 100;

/// An action that is taken `count` times.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Step {
    /// What the logs call it. It is also its channel, or its objects' type.
    pub(super) label: String,
    at: Span,
    every: Span,
    count: u32,
    action: Action,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Delivery {
    Unreliable,
    Reliable,
    Bulk,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
enum Action {
    /// To everywhere.
    Publish {
        bytes: usize,
        delivery: Delivery,
    },
    Send {
        to: String,
        bytes: usize,
        delivery: Delivery,
    },
    /// Creates so many objects, or moves them a little.
    Put {
        objects: u32,
    },
    /// Gives an object a new state: a new object each time, or always the same.
    Change {
        is_new: bool,
    },
    /// Everywhere.
    Watch {},
    /// To each of these points in turn.
    Move {
        to: Vec<[f64; 2]>,
    },
}

pub(super) fn watch_everywhere(kind: &str) -> Result<WatchSpec, Error> {
    let (area, kinds) = (Area::everywhere(), vec![Name::segment("type", kind)?]);
    Ok(WatchSpec {
        area,
        follow: false,
        kinds,
        leave_margin: 0.0,
        falloff: None,
        echo: false,
        is_for_servers: false,
    })
}

impl Step {
    /// When it is due for the time numbered `turn`, from the start of the run.
    pub(super) fn due(&self, turn: u32) -> Option<Duration> {
        (turn < self.count).then(|| self.at.0 + self.every.0 * turn)
    }

    pub(super) fn take(&self, turn: u32, now: Time, session: &mut Session) -> Result<(), Error> {
        let (label, here) = (self.label.as_str(), session.position());
        let payload = |bytes| stamped(label, self.due(turn).unwrap_or_default(), bytes);
        match &self.action {
            Action::Publish { bytes, delivery: Delivery::Bulk } => {
                session.publish_to(
                    (label, Area::everywhere().into()),
                    &Audience::all(),
                    vast_client::engine::Delivery::Bulk,
                    &payload(*bytes),
                )?;
            }
            Action::Publish { bytes, delivery } => {
                let is_reliable = *delivery == Delivery::Reliable;
                session.publish(label, Area::everywhere(), &payload(*bytes), is_reliable)?;
            }
            Action::Send { to, bytes, delivery: Delivery::Bulk } => {
                session.send_bulk(to, &payload(*bytes))?;
            }
            Action::Send { to, bytes, .. } => _ = session.send(to, &payload(*bytes))?,
            Action::Put { objects } => {
                for index in 0..*objects {
                    let x = here.x() + f64::from(index % ROW) + f64::from(turn) / 8.0;
                    let at = Point::new(x, here.y() + f64::from(index / ROW));
                    session.put(now, &format!("{label}/{index}"), Put::at(at))?;
                }
            }
            Action::Change { is_new } => {
                let name = format!("{label}/{}", if *is_new { turn } else { 0 });
                session.put(now, &name, Put::at(here).state(payload(0)))?;
            }
            Action::Watch {} => _ = session.watch(u32::MAX, watch_everywhere(label)?)?,
            Action::Move { to } => {
                if let Some([x, y]) = to.iter().cycle().nth(turn as usize) {
                    session.move_to(Point::new(*x, *y))?;
                }
            }
        }
        Ok(())
    }
}
