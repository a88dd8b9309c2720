//! One manager for each object that has changed hands.
//!
//! A fault during a handover can leave two, whose copies may lie too far apart ever to meet. So such
//! an object claims its name, as a client does, and the older term gives way.

use std::collections::BTreeMap;

use vast_core::name::MatcherId;
use vast_core::wire::object::Object;

use super::managing;
use crate::home::Home;
use crate::mesh::message::{Ending, Kind, Message, ObjectMessage, Title};
use crate::mesh::topic::Topic;
use crate::mesh::{Mesh, Peers, Stake};

/// The replica that each name was last claimed for. It may be stale.
#[derive(Default)]
pub(crate) struct Titles(BTreeMap<Topic, usize>);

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
    home.titles.0.insert(stake.topic, index);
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
    let index = *home.titles.0.get(&name)?;
    (home.replicas.get(index)?.managed.as_ref()?.title?.topic == name).then_some(index)
}

pub(crate) fn on_claimed(home: &Home, from: MatcherId, name: Topic, mesh: &mut Mesh) {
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
        let alias = replica.alias;
        managing::depose(home, index, alias, &old, mesh);
        home.replicas.conclude(index, Ending::Orphaned, mesh.links.now);
    }
}

pub(crate) fn sweep(home: &mut Home) {
    let stale: Vec<_> =
        home.titles.0.keys().copied().filter(|name| managed(home, *name).is_none()).collect();
    stale.iter().for_each(|name| _ = home.titles.0.remove(name));
}
