//! One manager for each object that has changed hands.
//!
//! A fault during a handover can leave two, whose copies may lie too far apart ever to meet. So such
//! an object claims its name, as a client does, and the older term gives way.

use std::collections::BTreeMap;
use std::time::Duration;

use vast_core::geometry::Area;
use vast_core::name::{MatcherId, Name};
use vast_core::time::Time;
use vast_core::wire::object::Object;

use super::managing;
use crate::home::Home;
use crate::mesh::message::{Ending, Kind, Message, ObjectMessage, Title};
use crate::mesh::topic::Topic;
use crate::mesh::{Mesh, Peers, Stake};

/// A removed object keeps its title this long, so that a late offer cannot bring it back.
const GRAVE_LIFE: Duration = Duration::from_secs(60);
const GRAVES_MAX: usize = 10_000;

struct Grave {
    stake: Stake,
    title: Title,
    manager: Name,
    until: Time,
}

#[derive(Default)]
pub(crate) struct Titles {
    /// The replica that each name was last claimed for. It may be stale.
    living: BTreeMap<Topic, usize>,
    graves: BTreeMap<Topic, Grave>,
}

impl Titles {
    pub(crate) fn bury(&mut self, stake: Stake, object: &Object, mesh: &mut Mesh) {
        if self.graves.len() >= GRAVES_MAX {
            return;
        }
        let (title, manager) = (title_of(object), object.manager.clone());
        let grave = Grave { stake, title, manager, until: mesh.links.now + GRAVE_LIFE };
        if self.graves.insert(stake.topic, grave).is_none() {
            mesh.hold(stake);
        }
    }

    /// Shows the grave to `peer`, unless its `rival` title is as new.
    fn show_grave(&self, name: Topic, rival: Option<Title>, peer: MatcherId, mesh: &mut Mesh) {
        let is_newer = |grave: &&Grave| {
            rival.is_none_or(|rival| {
                (grave.title.birth, grave.title.term) > (rival.birth, rival.term)
            })
        };
        let Some(Grave { title, manager, .. }) = self.graves.get(&name).filter(is_newer) else {
            return;
        };
        let message = ObjectMessage::Title { name, title: *title, manager: manager.clone() };
        mesh.links.send(peer, Message::Object(message));
    }
}

fn title_of(object: &Object) -> Title {
    Title { birth: object.birth, term: object.term, version: object.version }
}

/// Claims the name of an object that is about to be managed here.
pub(crate) fn claim(home: &mut Home, index: usize, game: &str, mesh: &mut Mesh) -> Option<Stake> {
    let object = &home.replicas[index].object;
    if object.term == 0 {
        return None;
    }
    let stake = mesh.name_stake(Kind::Name, Topic::name(game, &object.name));
    mesh.hold(stake);
    home.titles.living.insert(stake.topic, index);
    home.titles.show_grave(stake.topic, Some(title_of(object)), mesh.me(), mesh);
    let mut rivals = Peers::new();
    mesh.add_claimants(stake, &mut rivals);
    rivals.into_iter().for_each(|rival| show(stake.topic, object, rival, mesh));
    Some(stake)
}

fn show(name: Topic, object: &Object, to: MatcherId, mesh: &mut Mesh) {
    let (title, manager) = (title_of(object), object.manager.clone());
    mesh.links.send(to, Message::Object(ObjectMessage::Title { name, title, manager }));
}

fn managed(home: &Home, name: Topic) -> Option<usize> {
    let index = *home.titles.living.get(&name)?;
    (home.replicas.get(index)?.managed.as_ref()?.title?.topic == name).then_some(index)
}

pub(crate) fn on_claimed(home: &Home, from: MatcherId, name: Topic, mesh: &mut Mesh) {
    home.titles.show_grave(name, None, from, mesh);
    if let Some(index) = managed(home, name) {
        show(name, &home.replicas[index].object, from, mesh);
    }
}

pub(crate) fn on_rival(
    home: &mut Home,
    from: MatcherId,
    name: Topic,
    rival: Title,
    manager: &str,
    mesh: &mut Mesh,
) {
    home.titles.show_grave(name, Some(rival), from, mesh);
    let Some(index) = managed(home, name) else { return };
    let replica = &mut home.replicas[index];
    let mine = title_of(&replica.object);
    // In a handoff, or after a resume, both matchers speak for the same client.
    if (mine.birth, mine.term) == (rival.birth, rival.term)
        && replica.object.manager.as_str() == manager
    {
        return;
    }
    if (mine, replica.object.manager.as_str()) > (rival, manager) {
        show(name, &replica.object, from, mesh);
    } else if let Some(old) = replica.managed.take() {
        let (alias, at) = (replica.alias, Area::point(replica.object.motion.position));
        // Watchers here keep it until the winner's copy comes. Where there are none, none may come.
        let mut ending = Ending::Withdrawn;
        home.interest.matching(replica.topic, &at, |_| ending = Ending::Orphaned);
        managing::depose(home, index, alias, &old, mesh);
        home.replicas.conclude(index, ending, mesh.links.now);
    }
}

pub(crate) fn sweep(home: &mut Home, mesh: &mut Mesh) {
    let now = mesh.links.now;
    home.titles.graves.retain(|_, grave| {
        if grave.until <= now {
            mesh.let_go(grave.stake);
        }
        grave.until > now
    });
    let stale: Vec<_> =
        home.titles.living.keys().copied().filter(|name| managed(home, *name).is_none()).collect();
    stale.iter().for_each(|name| _ = home.titles.living.remove(name));
}
