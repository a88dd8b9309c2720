//! The objects that a client knows of, and the enter, update and leave events for those in view.

use std::collections::BTreeMap;

use vast_client::{Event, Object, ObjectEvent, ObjectName};
use vast_core::name::Name as Label;
use vast_core::wire::object as wire;

use super::mailbox::Mailbox;
use super::watches::Watches;
use crate::consumer::Pace;
use crate::node::Node;
use crate::octant_index::Source;
use crate::octree::Octant;

/// In a crowd, the distance of an object in view is multiplied by this, so that two at the same
/// distance do not keep replacing each other.
const IN_VIEW_BIAS: f64 = 0.9;

#[derive(Debug)]
struct View {
    latest: wire::Object,
    shown: Option<Object>,
    is_own: bool,
    /// For an own object, the next event to echo.
    echo_floor: u64,
}

#[derive(Debug, Default)]
pub(super) struct Views {
    views: BTreeMap<ObjectName, View>,
    shown_count: usize,
}

/// The other parts of the client that `Views` reads and changes.
pub(super) struct ViewParts<'a> {
    pub(super) me: &'a Label,
    pub(super) watches: &'a mut Watches,
    pub(super) node: &'a mut Node,
    pub(super) mailbox: &'a mut Mailbox,
}

impl View {
    fn is_wanted(&self, watches: &Watches) -> bool {
        watches.see(&self.latest, self.is_own, self.shown.is_some())
    }

    /// Raises the enter, update or leave that is due, and sets when the object is next fetched.
    fn present(&mut self, is_visible: bool, shown_count: &mut usize, parts: &mut ViewParts<'_>) {
        let Node { consumer, context, .. } = parts.node;
        match &mut self.shown {
            Some(_) if !is_visible => self.hide(false, shown_count, parts.mailbox),
            Some(shown) if shown.version() < self.latest.version => {
                let mut object = Object::from_wire(&self.latest);
                object.blend_from(shown, context.now);
                *shown = object.clone();
                parts.mailbox.push(Event::Update(object));
            }
            None if is_visible => {
                *shown_count += 1;
                let object = self.shown.insert(Object::from_wire(&self.latest));
                parts.mailbox.push(Event::Enter(object.clone()));
            }
            _ => {}
        }
        let name = &self.latest.name;
        if self.is_own {
            for (number, payload) in self.latest.ring.since(self.echo_floor).filter(|_| is_visible)
            {
                parts.mailbox.push(Event::Emitted(ObjectEvent::new(
                    name.clone(),
                    number,
                    payload.clone(),
                )));
                self.echo_floor = number + 1;
            }
        } else if !parts.mailbox.is_full() {
            let sleep = match is_visible {
                true => parts.watches.sleep(&self.latest, *shown_count),
                false => parts.watches.sleep_outside(&self.latest, &context.schema.octree),
            };
            consumer.pace(name, Pace { sleep, wants_events: is_visible }, context);
        }
    }

    fn hide(&mut self, removed: bool, shown_count: &mut usize, mailbox: &mut Mailbox) {
        if let Some(object) = self.shown.take() {
            *shown_count -= 1;
            mailbox.push(Event::leave(object, removed));
        }
    }
}

impl Views {
    pub(super) fn shown(&self, name: &str) -> Option<&Object> {
        self.views.get(name)?.shown.as_ref()
    }

    pub(super) fn all_shown(&self) -> impl Iterator<Item = &Object> {
        self.views.values().filter_map(|view| view.shown.as_ref())
    }

    pub(super) fn seen(&mut self, latest: wire::Object, parts: &mut ViewParts<'_>) {
        let (name, is_own) = (latest.name.clone(), latest.name.owner() == parts.me.as_str());
        let new = || View { latest: latest.clone(), shown: None, is_own, echo_floor: 0 };
        let view = self.views.entry(name).or_insert_with(new);
        view.latest = latest;
        // If the view is full, a new object waits for `review`, which picks the nearest.
        let has_room = view.shown.is_some() || self.shown_count < parts.watches.shown_max();
        view.present(has_room && view.is_wanted(parts.watches), &mut self.shown_count, parts);
    }

    pub(super) fn gone(&mut self, name: &str, is_removed: bool, mailbox: &mut Mailbox) {
        if let Some(mut view) = self.views.remove(name) {
            view.hide(is_removed, &mut self.shown_count, mailbox);
        }
    }

    /// Looks at everything afresh. Returns the octants to discover, and whether a crowd limits them.
    pub(super) fn review(&mut self, parts: &mut ViewParts<'_>) -> (Vec<Octant>, bool) {
        let (from, shown_max) = (parts.watches.position, parts.watches.shown_max());
        let mut ranked: Vec<(f64, &mut View)> = Vec::with_capacity(self.views.len());
        for view in self.views.values_mut() {
            let favour = if view.shown.is_some() { IN_VIEW_BIAS } else { 1.0 };
            let distance = from.distance(view.latest.motion.position) * favour;
            ranked
                .push((if view.is_wanted(parts.watches) { distance } else { f64::INFINITY }, view));
        }
        let mut crowded_at = None;
        if ranked.len() > shown_max {
            let rank =
                |(distance, view): &(f64, &mut View)| (distance.to_bits(), view.shown.is_none());
            let (_, (first_out, _), _) = ranked.select_nth_unstable_by_key(shown_max, rank);
            crowded_at = Some(*first_out / IN_VIEW_BIAS).filter(|distance| distance.is_finite());
        }
        // The farthest first, so that those who leave make room before others enter.
        for (rank, (distance, view)) in ranked.into_iter().enumerate().rev() {
            view.present(rank < shown_max && distance.is_finite(), &mut self.shown_count, parts);
        }
        let is_shrunk = parts.watches.adapt(crowded_at);
        let Node { consumer, context, .. } = parts.node;
        let cover = parts.watches.cover(&context.schema.octree);
        self.views.retain(|name, view| {
            let is_covered = |leaf| cover.iter().any(|octant| octant.contains(leaf));
            let is_kept = view.shown.is_some()
                || view.is_own
                || (context.index.leaf(Source::Fetched, name).is_some_and(is_covered)
                    && parts.watches.take(name));
            if !is_kept {
                consumer.unfollow(name, context);
            }
            is_kept
        });
        consumer.discover(&cover, context);
        (cover, is_shrunk)
    }
}
