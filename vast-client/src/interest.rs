//! What a client asks to hear and to see.

use std::time::Duration;

use vast_core::error::Error;
use vast_core::geometry::{Area, Scope};
use vast_core::name::Name;
use vast_core::wire::client::SubscriptionSpec;
use vast_core::wire::object::{Falloff, WatchSpec};

/// Names a subscription of one client. Dropping it ends nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SubscriptionId(pub(crate) u32);

/// Names a watch of one client. Dropping it ends nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct WatchId(pub(crate) u32);

/// For bindings, which number all subscriptions and watches of a client themselves.
#[doc(hidden)]
impl SubscriptionId {
    pub fn from_raw(id: u32) -> Self {
        Self(id)
    }
}

#[doc(hidden)]
impl WatchId {
    pub fn from_raw(id: u32) -> Self {
        Self(id)
    }

    pub fn to_raw(self) -> u32 {
        self.0
    }
}

/// A channel and an area, with options.
#[derive(Clone, Debug)]
#[must_use]
pub struct Subscription {
    channel: String,
    scope: Scope,
    echo: bool,
    pub(crate) replaces: Option<SubscriptionId>,
}

impl Subscription {
    /// To publications on `channel` whose area meets `area`.
    pub fn new(channel: impl Into<String>, area: impl Into<Scope>) -> Self {
        Self { channel: channel.into(), scope: area.into(), echo: false, replaces: None }
    }

    /// Whether the client gets its own publications too.
    pub fn echo(self, echo: bool) -> Self {
        Self { echo, ..self }
    }

    /// Takes the place and the id of another, with no moment in which neither is in effect.
    pub fn replacing(self, old: SubscriptionId) -> Self {
        Self { replaces: Some(old), ..self }
    }

    pub(crate) fn spec(self) -> Result<SubscriptionSpec, Error> {
        let (area, follow) = (self.scope.area().clone(), self.scope.follows());
        let channel = Name::new("channel", &self.channel)?;
        Ok(SubscriptionSpec { channel, area, follow, echo: self.echo })
    }
}

/// An area in which to see objects, with options.
#[derive(Clone, Debug)]
#[must_use]
pub struct Watch {
    scope: Scope,
    types: Vec<String>,
    leave_margin: f64,
    falloff: Option<Falloff>,
    echo: bool,
    is_for_servers: bool,
    pub(crate) replaces: Option<WatchId>,
}

impl Watch {
    /// Of all objects in `area` but the client's own.
    pub fn new(area: impl Into<Scope>) -> Self {
        let (scope, types) = (area.into(), Vec::new());
        Self {
            scope,
            types,
            leave_margin: 0.0,
            falloff: None,
            echo: false,
            is_for_servers: false,
            replaces: None,
        }
    }

    /// Only of objects of these types, 64 at most.
    pub fn types(self, types: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { types: types.into_iter().map(Into::into).collect(), ..self }
    }

    /// Only of objects that servers manage, so that no player can pass its own off as theirs.
    pub fn servers_only(self) -> Self {
        Self { is_for_servers: true, ..self }
    }

    /// An object in view leaves only once it is this far outside, so one on the edge does not flicker.
    pub fn leave_margin(self, distance: f64) -> Self {
        Self { leave_margin: distance, ..self }
    }

    /// Every update within `r_full` of the client, falling to one per `max_sleep` at `r_min`.
    pub fn falloff(self, r_full: f64, r_min: f64, max_sleep: Duration) -> Self {
        Self { falloff: Some(Falloff { r_full, r_min, max_sleep }), ..self }
    }

    /// Whether the client sees the objects that it manages too.
    pub fn echo(self, echo: bool) -> Self {
        Self { echo, ..self }
    }

    /// Takes the place and the id of another. Objects that both cover stay in view.
    pub fn replacing(self, old: WatchId) -> Self {
        Self { replaces: Some(old), ..self }
    }

    pub(crate) fn spec(self) -> Result<WatchSpec, Error> {
        let kinds = self.types.iter().map(|kind| Name::segment("object type", kind));
        let kinds = kinds.collect::<Result<_, _>>()?;
        let Self { scope, leave_margin, falloff, echo, is_for_servers, .. } = self;
        let (area, follow) = (scope.area().clone(), scope.follows());
        Ok(WatchSpec { area, follow, kinds, leave_margin, falloff, echo, is_for_servers })
    }
}

impl From<Scope> for Watch {
    fn from(scope: Scope) -> Self {
        Self::new(scope)
    }
}

impl From<Area> for Watch {
    fn from(area: Area) -> Self {
        Self::new(area)
    }
}
