//! The objects that a client knows of, and the grammar of enter, update and leave.

use std::collections::BTreeMap;

use vast_client::{Event, Object, ObjectEvent, ObjectName};
use vast_core::name::Name as Label;
use vast_core::wire::object as wire;

use super::mailbox::Mailbox;
use super::watches::Watches;
use crate::census::Source;
use crate::consumer::Pace;
use crate::octree::Octant;
use crate::station::Station;

/// An object in view counts as this much nearer, so that two at one distance do not take turns.
const INCUMBENCY: f64 = 0.9;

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

/// What the views act on.
pub(super) struct Scene<'a> {
    pub(super) me: &'a Label,
    pub(super) watches: &'a mut Watches,
    pub(super) station: &'a mut Station,
    pub(super) mailbox: &'a mut Mailbox,
}

impl View {
    fn is_wanted(&self, watches: &Watches) -> bool {
        watches.see(&self.latest, self.is_own, self.shown.is_some())
    }

    /// Brings the game's picture up to date.
    fn present(&mut self, is_visible: bool, shown_count: &mut usize, scene: &mut Scene<'_>) {
        let Station { consumer, port, .. } = scene.station;
        match &mut self.shown {
            Some(_) if !is_visible => self.hide(false, shown_count, scene.mailbox),
            Some(shown) if shown.version() < self.latest.version => {
                let mut object = Object::from_wire(&self.latest);
                object.blend_from(shown, port.now);
                *shown = object.clone();
                scene.mailbox.push(Event::Update(object));
            }
            None if is_visible => {
                *shown_count += 1;
                let object = self.shown.insert(Object::from_wire(&self.latest));
                scene.mailbox.push(Event::Enter(object.clone()));
            }
            _ => {}
        }
        let name = &self.latest.name;
        if self.is_own {
            for (number, payload) in self.latest.ring.since(self.echo_floor).filter(|_| is_visible)
            {
                scene.mailbox.push(Event::Emitted(ObjectEvent::new(
                    name.clone(),
                    number,
                    payload.clone(),
                )));
                self.echo_floor = number + 1;
            }
        } else if !scene.mailbox.is_full() {
            let sleep = match is_visible {
                true => scene.watches.sleep(&self.latest, *shown_count),
                false => scene.watches.sleep_outside(&self.latest, &port.schema.octree),
            };
            consumer.pace(name, Pace { sleep, wants_events: is_visible }, port);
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

    pub(super) fn seen(&mut self, latest: wire::Object, scene: &mut Scene<'_>) {
        let (name, is_own) = (latest.name.clone(), latest.name.owner() == scene.me.as_str());
        let new = || View { latest: latest.clone(), shown: None, is_own, echo_floor: 0 };
        let view = self.views.entry(name).or_insert_with(new);
        view.latest = latest;
        // In a crowd it waits for the review, which picks the nearest.
        let has_room = view.shown.is_some() || self.shown_count < scene.watches.shown_max();
        view.present(has_room && view.is_wanted(scene.watches), &mut self.shown_count, scene);
    }

    pub(super) fn gone(&mut self, name: &str, is_removed: bool, mailbox: &mut Mailbox) {
        if let Some(mut view) = self.views.remove(name) {
            view.hide(is_removed, &mut self.shown_count, mailbox);
        }
    }

    /// Looks at everything afresh. Returns the octants to discover, and whether a crowd limits them.
    pub(super) fn review(&mut self, scene: &mut Scene<'_>) -> (Vec<Octant>, bool) {
        let (from, shown_max) = (scene.watches.position, scene.watches.shown_max());
        let mut ranked: Vec<(f64, &mut View)> = Vec::with_capacity(self.views.len());
        for view in self.views.values_mut() {
            let favour = if view.shown.is_some() { INCUMBENCY } else { 1.0 };
            let distance = from.distance(view.latest.motion.position) * favour;
            ranked
                .push((if view.is_wanted(scene.watches) { distance } else { f64::INFINITY }, view));
        }
        let mut crowded_at = None;
        if ranked.len() > shown_max {
            let rank =
                |(distance, view): &(f64, &mut View)| (distance.to_bits(), view.shown.is_none());
            let (_, (first_out, _), _) = ranked.select_nth_unstable_by_key(shown_max, rank);
            crowded_at = Some(*first_out / INCUMBENCY).filter(|distance| distance.is_finite());
        }
        // The farthest first, so that those who leave make room before others enter.
        for (rank, (distance, view)) in ranked.into_iter().enumerate().rev() {
            view.present(rank < shown_max && distance.is_finite(), &mut self.shown_count, scene);
        }
        let is_shrunk = scene.watches.adapt(crowded_at);
        let Station { consumer, port, .. } = scene.station;
        let cover = scene.watches.cover(&port.schema.octree);
        self.views.retain(|name, view| {
            let is_covered = |leaf| cover.iter().any(|octant| octant.contains(leaf));
            let is_kept = view.shown.is_some()
                || view.is_own
                || (port.census.leaf(Source::Fetched, name).is_some_and(is_covered)
                    && scene.watches.take(name));
            if !is_kept {
                consumer.unfollow(name, port);
            }
            is_kept
        });
        consumer.explore(&cover, port);
        (cover, is_shrunk)
    }
}
