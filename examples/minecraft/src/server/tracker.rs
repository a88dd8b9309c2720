//! Keeps the positions of entities, to say where each packet happens and who else may get it.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use vast_client::Xy;

use crate::game::{Field, Kind, Malformed, Packet, Table, is_in_world};
use crate::wire::PlayerId;

/// For each player. Packets of entities beyond it are shared without a position.
const ENTITIES_MAX: usize = 65_536;

/// What is known of a packet that other players may get too.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Sharing {
    pub(super) at: Option<Xy>,
    /// The most players that are expected to get it. It only decides how long to wait for copies.
    pub(super) audience: usize,
}

/// What one player has been told. Steps are relative to that, so each player has its own.
#[derive(Debug, Default)]
struct View {
    dimension: i32,
    entities: HashMap<i32, Xy>,
}

/// How many views hold each entity.
#[derive(Debug, Default)]
struct Watchers(HashMap<i32, usize>);

impl Watchers {
    fn remove(&mut self, entity: i32) {
        if let Entry::Occupied(mut count) = self.0.entry(entity) {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Tracker {
    views: HashMap<PlayerId, View>,
    watchers: Watchers,
}

impl Tracker {
    /// Takes note of a player's next packet. `None` if it is for that player alone.
    pub(super) fn observe(
        &mut self,
        player_id: PlayerId,
        table: &Table,
        mut packet: Packet<'_>,
    ) -> Option<Sharing> {
        // A packet that does not fit the table is for the Minecraft client to judge.
        let sharing = self.read(player_id, (table.clientbound)(packet.id), &mut packet).ok()??;
        Some(Sharing { at: sharing.at.filter(|at| is_in_world(*at)), ..sharing })
    }

    pub(super) fn forget(&mut self, player_id: PlayerId) {
        let entities = self.views.remove(&player_id).unwrap_or_default().entities;
        entities.into_keys().for_each(|entity| self.watchers.remove(entity));
    }

    fn read(
        &mut self,
        player_id: PlayerId,
        kind: Kind,
        packet: &mut Packet<'_>,
    ) -> Result<Option<Sharing>, Malformed> {
        let Self { views, watchers } = self;
        let players = views.len() + usize::from(!views.contains_key(&player_id));
        let View { dimension, entities } = views.entry(player_id).or_default();
        let mut fields = packet.head();
        let mut audience = players;
        let at = match kind {
            Kind::Private => return Ok(None),
            Kind::Dimension(skipped) => {
                let (_, new) = (fields.bytes(skipped)?, fields.int()?);
                // The game forgets the old dimension's entities without being told.
                if std::mem::replace(dimension, new) != new {
                    entities.drain().for_each(|(entity, _)| watchers.remove(entity));
                }
                return Ok(None);
            }
            Kind::Broadcast => None,
            Kind::At(layout) => Field::position(layout, &mut fields).ok(),
            Kind::Spawn(layout) => {
                let (entity, at) = (fields.varint()?, Field::position(layout, &mut fields)?);
                if entities.len() < ENTITIES_MAX && entities.insert(entity, at).is_none() {
                    *watchers.0.entry(entity).or_default() += 1;
                }
                Some(at)
            }
            Kind::Destroy => {
                let (mut fields, mut first) = (packet.whole()?, None);
                for _ in 0..fields.length()? {
                    let entity = fields.varint()?;
                    if let Some(at) = entities.remove(&entity) {
                        watchers.remove(entity);
                        first.get_or_insert(at);
                    }
                }
                first
            }
            Kind::Step | Kind::Teleport | Kind::Turn => {
                let entity = fields.varint()?;
                audience = watchers.0.get(&entity).copied().unwrap_or(players);
                let mut known = entities.get_mut(&entity);
                match (kind, &mut known) {
                    (Kind::Step, Some(at)) => {
                        let step = fields.ground(|n| f64::from(i16::from_be_bytes(n)) / 4096.0)?;
                        **at = Xy::new(at.x + step.x, at.y + step.y);
                    }
                    (Kind::Teleport, Some(at)) => **at = fields.ground(f64::from_be_bytes)?,
                    _ => {}
                }
                known.copied()
            }
            Kind::Entity => entities.get(&fields.varint()?).copied(),
            Kind::EntityByInt => entities.get(&fields.int()?).copied(),
        };
        Ok(Some(Sharing { at, audience }))
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::game::Conversation;
    use crate::game::testing::{deflated, frame, seeded, varint};

    fn see(
        tracker: &mut Tracker,
        player_id: PlayerId,
        id: i32,
        fields: &[&[u8]],
    ) -> Option<Sharing> {
        let talk = Conversation::new(&frame(0, &[&varint(340), b"\0\0\0\x02"])).unwrap();
        let frame = deflated(id, &fields.concat());
        tracker.observe(player_id, talk.table().unwrap(), Packet::open(&frame, true).unwrap())
    }

    fn doubles(x: f64, z: f64) -> Vec<u8> {
        [x, 64.0, z].map(f64::to_be_bytes).concat()
    }

    fn spawn_cow(tracker: &mut Tracker, player_id: PlayerId, entity: i32) {
        see(tracker, player_id, 0x03, &[&varint(entity), &[0; 16], &[92], &doubles(10.0, -20.0)]);
    }

    fn at(x: f64, y: f64, audience: usize) -> Option<Sharing> {
        Some(Sharing { at: Some(Xy::new(x, y)), audience })
    }

    #[test]
    fn a_step_counts_once_however_many_players_see_it() {
        let tracker = &mut Tracker::default();
        (1..=2).for_each(|player_id| spawn_cow(tracker, player_id, 7));
        assert_eq!(see(tracker, 3, 0x1f, &[&[0; 8]]), None);
        let step = [2048i16, 0, -4096].map(i16::to_be_bytes).concat();
        for player_id in 1..=2 {
            assert_eq!(see(tracker, player_id, 0x26, &[&[7], &step, &[1]]), at(10.5, -21.0, 2));
        }
        assert_eq!(see(tracker, 1, 0x4c, &[&[7], &doubles(900.0, 5.0)]), at(900.0, 5.0, 2));
        assert_eq!(see(tracker, 1, 0x1b, &[&7i32.to_be_bytes(), &[2]]), at(900.0, 5.0, 3));
    }

    #[test]
    fn blocks_and_chunks_are_placed_below_zero_too() {
        let tracker = &mut Tracker::default();
        let block = (-3i64 << 38) | (70 << 26) | (-5 & 0x3ff_ffff);
        assert_eq!(see(tracker, 1, 0x0b, &[&block.to_be_bytes(), &[1]]), at(-3.0, -5.0, 1));
        let chunk = [-1i32, 2].map(i32::to_be_bytes).concat();
        assert_eq!(see(tracker, 1, 0x20, &[&chunk, &[0; 5000]]), at(-8.0, 40.0, 1));
    }

    #[test]
    fn entities_end_with_a_destroy_or_a_new_dimension() {
        let tracker = &mut Tracker::default();
        (0..=100).for_each(|entity| spawn_cow(tracker, 1, entity));
        let first_hundred: Vec<u8> = (0..100).collect();
        assert_eq!(see(tracker, 1, 0x32, &[&[100], &first_hundred]), at(10.0, -20.0, 1));
        see(tracker, 1, 0x35, &[&0i32.to_be_bytes()]);
        assert_eq!(tracker.watchers.0, HashMap::from([(100, 1)]));
        see(tracker, 1, 0x35, &[&(-1i32).to_be_bytes()]);
        assert!(tracker.watchers.0.is_empty());
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn any_packets_give_valid_places_and_leave_nothing_behind(
            packets in vec((0..3u64, prop_oneof![0..6, 0..0x50], 0..3u8, vec(any::<u8>(), 0..60)), 0..60),
        ) {
            let tracker = &mut Tracker::default();
            for (player_id, id, entity, rest) in packets {
                let at = see(tracker, player_id, id, &[&[entity], &rest]).and_then(|sharing| sharing.at);
                prop_assert!(at.is_none_or(|at| at.check().is_ok()));
            }
            (0..3).for_each(|player_id| tracker.forget(player_id));
            prop_assert!(tracker.watchers.0.is_empty() && tracker.views.is_empty());
        }
    }
}
