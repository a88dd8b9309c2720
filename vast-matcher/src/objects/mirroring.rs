//! Objects that other matchers share with this one.

use vast_core::name::MatcherId;
use vast_core::wire::hot::Update;

use super::replicas::Replicas;
use super::{managing, titles};
use crate::home::Home;
use crate::mesh::Mesh;
use crate::mesh::message::ObjectMessage;

#[inline]
pub(crate) fn on_update(replicas: &mut Replicas, from: MatcherId, update: &Update<'_>) {
    if let Some(index) = replicas.of_origin(from, update.key)
        && update.motion.check().is_ok()
    {
        replicas.update(index, update);
    }
}

pub(crate) fn on_message(
    home: &mut Home,
    from: MatcherId,
    message: ObjectMessage,
    mesh: &mut Mesh,
) {
    let (replicas, now) = (&mut home.replicas, mesh.links.now);
    match message {
        ObjectMessage::Whole { key, topic, object } => {
            // An alias names one object for good.
            if replicas.of_origin(from, key).is_some_and(|index| {
                (replicas[index].topic, &replicas[index].object.name) != (topic, &object.name)
            }) {
                return;
            }
            let Some(merged) = replicas.merge(topic, *object, now) else { return };
            replicas.add_origin(merged.index, from, key);
            if let Some((alias, deposed)) = merged.deposed {
                managing::depose(home, merged.index, alias, &deposed, mesh);
            }
        }
        ObjectMessage::Event { key, number, payload } => {
            let index = replicas.of_origin(from, key);
            if let Some(index) = index.filter(|&index| replicas[index].object.ring.next == number) {
                replicas.append(index, payload);
            }
        }
        ObjectMessage::End { key, ending } => replicas.remove_origin(from, key, ending, now),
        ObjectMessage::Title { name, title, manager } => {
            titles::on_rival(home, from, name, title, &manager, mesh)
        }
        ObjectMessage::Unknown => {}
    }
}
