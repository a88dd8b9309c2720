//! This matcher's copy of each object that is managed or wanted here.

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::{Index, IndexMut};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use slab::Slab;
use smallvec::SmallVec;
use vast_core::collections::Map;
use vast_core::geometry::{Area, Point, Rect};
use vast_core::index::{self, SpatialIndex};
use vast_core::name::{MatcherId, Name, ObjectName};
use vast_core::time::Time;
use vast_core::wire::access::{Access, Audience};
use vast_core::wire::hot::Update;
use vast_core::wire::object::Object;

use super::frames::Frames;
use super::members::{ByMember, Member};
use super::rows::Rows;
use super::tombstones::Tombstones;
use super::writers::Writers;
use crate::mesh::{ClaimSet, Peers};
use crate::sessions::Slot;
use crate::wire::message::Ending;
use crate::wire::topic::Topic;

/// A view that keeps up has surely sent a state that is this old.
const LAST_STATE_AGE_MAX: Duration = Duration::from_millis(300);

/// The topic of a game's objects, and the name of one.
pub(crate) type Key = (Topic, ObjectName);

/// What a manager's home keeps of an object.
pub(super) struct Managed {
    pub(super) client: Slot,
    pub(super) handle: u64,
    pub(super) lease: ClaimSet,
    /// The claim on its name, once it has changed hands.
    pub(super) name_claim: Option<ClaimSet>,
    /// What it counts for in the manager's total.
    pub(super) bytes: u64,
    /// The number of this session's next event. If the client has resumed elsewhere, its events may
    /// reach the ring from there first.
    pub(super) next_event: u64,
    /// Its manager has asked for a transfer token, so another client may have adopted it.
    pub(super) is_offered: bool,
    /// It has moved to a place whose lease was not ready.
    pub(super) is_crossing: bool,
    /// On the names and groups that see it at any distance.
    pub(super) audience_leases: Vec<ClaimSet>,
    /// The matchers that want it wherever it is.
    pub(super) trackers: Peers,
    /// The matchers that mirror it.
    pub(super) mirrors: Peers,
    /// It waits for its lease, to learn whether some mirrors can go.
    pub(super) is_deferred: bool,
}

pub(super) struct Replica {
    pub(super) object: Object,
    pub(super) topic: Topic,
    /// Names it to clients and to mirrors. Never reused.
    pub(super) alias: u64,
    pub(super) managed: Option<Managed>,
    /// The matchers that share it with us, each with its alias. There are two while its manager is
    /// handed off.
    origins: SmallVec<[(MatcherId, u64); 1]>,
    /// The matchers whose copies it has outranked, and which believe that they share theirs with us.
    outranked: Vec<MatcherId>,
    /// If it has neither a manager here nor an origin: when it is dropped.
    orphan_until: Option<Time>,
    /// Its changes go to `Replicas::tracked_changes`.
    is_tracked: bool,
    /// An earlier object of its name was lately removed.
    pub(super) is_reborn: bool,
    key: index::Key,
    pub(super) frames: Frames,
}

impl Replica {
    pub(super) fn bounds(&self) -> Rect {
        let at = self.object.motion.position.flat();
        Rect::new(at, at)
    }

    /// The object, without the events that its manager's session has yet to emit.
    pub(super) fn as_managed(&self) -> Object {
        let mut object = self.object.clone();
        let ring = &mut object.ring;
        let next = self.managed.as_ref().map_or(ring.next, |it| it.next_event.min(ring.next));
        ring.events.truncate((ring.events.len() as u64).saturating_sub(ring.next - next) as usize);
        ring.next = next;
        object
    }

    /// Its manager is lost, and may yet resume. It stays in the views that have it, but enters no new
    /// one, since whether a matcher has a copy is then a matter of chance.
    #[inline]
    pub(super) fn is_orphan(&self) -> bool {
        self.orphan_until.is_some()
    }
}

/// Something that the watchers of one or two places must look at.
pub(super) struct Change {
    pub(super) topic: Topic,
    pub(super) index: usize,
    pub(super) from: Point,
    pub(super) to: Point,
    /// Events cannot wait for the next batch, by which the ring or the object may be gone.
    pub(super) is_event: bool,
    /// Those who see it at any distance must look too.
    pub(super) anywhere: Option<Arc<Audience>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Cause {
    Update,
    Event,
    Merge,
}

/// Where a merged copy now is.
pub(super) struct Merged {
    pub(super) index: usize,
    /// The alias and the manager of an older copy that was managed here.
    pub(super) superseded: Option<(u64, Managed)>,
}

/// One game's replicas.
#[derive(Default)]
struct Game {
    places: SpatialIndex<u32>,
    /// For their compact updates.
    clock: u64,
}

pub(super) struct Replicas {
    pub(super) rows: Rows,
    pub(super) writers: Writers,
    replicas: Slab<Replica>,
    by_name: BTreeMap<Key, usize>,
    by_origin: Map<(MatcherId, u64), usize>,
    games: BTreeMap<Topic, Game>,
    orphans: VecDeque<(Time, usize)>,
    tombstones: Tombstones,
    /// Those that watchers have yet to be told of.
    pub(super) changes: Vec<Change>,
    /// Those that have been removed, and stay until their watchers have been sent their last state.
    pub(super) removed: Vec<usize>,
    /// The copies that were ignored for a replica which has gone since, by the matchers that have them.
    pub(super) missed: Vec<(MatcherId, Key)>,
    /// Those that are seen at any distance.
    pub(super) anywhere: ByMember,
    /// The objects that are looked for by name, here or not, and the changes of those since they were last taken.
    tracked: BTreeSet<Key>,
    pub(super) tracked_changes: Vec<(Key, bool)>,
    grace: Duration,
    /// The last that was given out.
    pub(super) aliases: u64,
}

impl Replicas {
    pub(super) fn new(grace: Duration) -> Self {
        Self {
            replicas: Slab::new(),
            by_name: BTreeMap::new(),
            by_origin: Map::default(),
            games: BTreeMap::new(),
            rows: Rows::default(),
            writers: Writers::default(),
            removed: Vec::new(),
            missed: Vec::new(),
            orphans: VecDeque::new(),
            tombstones: Tombstones::default(),
            changes: Vec::new(),
            anywhere: ByMember::default(),
            tracked: BTreeSet::new(),
            tracked_changes: Vec::new(),
            grace,
            aliases: 0,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.replicas.len()
    }

    #[inline]
    pub(super) fn get(&self, index: usize) -> Option<&Replica> {
        self.replicas.get(index)
    }

    #[inline]
    pub(super) fn get_mut(&mut self, index: usize) -> Option<&mut Replica> {
        self.replicas.get_mut(index)
    }

    pub(super) fn named(&self, topic: Topic, name: &ObjectName) -> Option<usize> {
        self.by_name.get(&(topic, name.clone())).copied()
    }

    #[inline]
    pub(super) fn of_origin(&self, origin: MatcherId, key: u64) -> Option<usize> {
        self.by_origin.get(&(origin, key)).copied()
    }

    #[inline]
    pub(super) fn within(&self, topic: Topic, area: &Area, mut found: impl FnMut(usize)) {
        if let Some(game) = self.games.get(&topic) {
            game.places.query(area, |index| found(index as usize));
        }
    }

    /// `None` while the game has no replicas.
    pub(super) fn clock_mut(&mut self, topic: Topic) -> Option<&mut u64> {
        self.games.get_mut(&topic).map(|game| &mut game.clock)
    }

    /// The name of the object that had this alias, and who has removed it, if anyone has.
    pub(super) fn removal(&self, alias: u64) -> Option<&(ObjectName, Name)> {
        self.tombstones.removal(alias)
    }

    pub(super) fn set_tracked(&mut self, key: &Key, is_tracked: bool) {
        if is_tracked {
            self.tracked.insert(key.clone())
        } else {
            self.tracked.remove(key)
        };
        if let Some(index) = self.by_name.get(key) {
            self.replicas[*index].is_tracked = is_tracked;
        }
    }

    /// Gives a replica the access of the version that it has just got.
    pub(super) fn set_access(&mut self, index: usize, access: Access, now: Time) {
        let Replica { object, topic, .. } = &mut self.replicas[index];
        if object.access == access {
            return;
        }
        let (topic, at) = (*topic, object.motion.position);
        let old = std::mem::replace(&mut object.access, access);
        self.anywhere.remove(topic, members_anywhere(&old), index);
        self.anywhere.insert(topic, members_anywhere(&object.access), index);
        self.changes.push(Change {
            topic,
            index,
            from: at,
            to: at,
            is_event: false,
            anywhere: old.anywhere().cloned(),
        });
        self.note_change(index, at, Cause::Merge);
        let Replica { object, alias, .. } = &self.replicas[index];
        self.rows.restart(index, object);
        self.writers.note_made((*alias, index), object, self.rows.changes.count, now);
    }

    /// Takes in a whole object. `None` if it is removed, or a copy that outranks it is here.
    /// Roles count only if all `have_roles`, since a matcher of the first revision sends none.
    pub(super) fn merge(
        &mut self,
        topic: Topic,
        object: Object,
        have_roles: bool,
        now: Time,
    ) -> Option<Merged> {
        let name = (topic, object.name.clone());
        if self.tombstones.covers(&name, &object, have_roles) {
            return None;
        }
        let Some(&index) = self.by_name.get(&name) else {
            return Some(Merged { index: self.insert(topic, object, now), superseded: None });
        };
        let replica = &mut self.replicas[index];
        let old = &replica.object;
        let [role, old_role] = [&object, old].map(|it| have_roles.then_some(it.access.role));
        let order = match (object.birth == old.birth, object.term.cmp(&old.term)) {
            // A player must not end what it has given to a server by making another of that name.
            (false, _) => (role, object.birth).cmp(&(old_role, old.birth)),
            // Two managers have one epoch only by a cheat. Neither copy may then take anything from the other.
            (true, Ordering::Equal) if (role, &object.manager) != (old_role, &old.manager) => {
                (role, object.version, &object.manager).cmp(&(old_role, old.version, &old.manager))
            }
            (true, order) => order,
        };
        let (is_newer, old_birth) = (order.is_gt(), old.birth);
        if order.is_lt() {
            return None;
        }
        replica.orphan_until = None;
        let superseded = replica.managed.take_if(|_| is_newer).map(|old| (replica.alias, old));
        if object.birth != old_birth {
            self.discard(index, true, now);
            return Some(Merged { index: self.insert(topic, object, now), superseded });
        }
        let (from, old_state) = (replica.object.motion.position, replica.object.state_version);
        let is_later = (object.version, object.access.role)
            > (replica.object.version, replica.object.access.role);
        let access = (is_newer || is_later).then(|| object.access.clone());
        if is_newer {
            replica.origins.drain(..).for_each(|origin| _ = self.by_origin.remove(&origin));
            (replica.object, replica.frames) =
                (Object { access: replica.object.access.clone(), ..object }, Frames::default());
        } else {
            let old = &mut replica.object;
            if object.ring.next > old.ring.next {
                old.ring = object.ring;
            }
            if object.version > old.version {
                (old.version, old.motion) = (object.version, object.motion);
                if object.state_version > old.state_version {
                    (old.state_version, old.state) = (object.state_version, object.state);
                }
            }
        }
        self.note_change(index, from, Cause::Merge);
        let Replica { object, alias, .. } = &self.replicas[index];
        if is_newer {
            self.writers.remove((*alias, index));
            self.writers.insert((*alias, index), object, self.rows.changes.count, now);
        } else if object.state_version != old_state {
            self.writers.note_state((*alias, index), object, now);
        }
        access.into_iter().for_each(|access| self.set_access(index, access, now));
        Some(Merged { index, superseded })
    }

    fn insert(&mut self, topic: Topic, object: Object, now: Time) -> usize {
        self.aliases += 1;
        let (index, at) = (self.replicas.vacant_key(), object.motion.position);
        let key = (topic, object.name.clone());
        let (is_tracked, is_reborn) = (self.tracked.contains(&key), self.tombstones.has(&key));
        self.tracked_changes.extend(is_tracked.then(|| (key.clone(), true)));
        self.by_name.insert(key, index);
        self.anywhere.insert(topic, members_anywhere(&object.access), index);
        self.changes.push(Change {
            topic,
            index,
            from: at,
            to: at,
            is_event: object.ring.next > 0,
            anywhere: object.access.anywhere().cloned(),
        });
        self.rows.set(index, self.aliases, &object, true);
        self.writers.insert((self.aliases, index), &object, self.rows.changes.count, now);
        let mut frames = Frames::default();
        frames.renew(&object);
        self.replicas.insert(Replica {
            is_tracked,
            is_reborn,
            object,
            topic,
            alias: self.aliases,
            managed: None,
            origins: SmallVec::new(),
            outranked: Vec::new(),
            orphan_until: None,
            key: self.games.entry(topic).or_default().places.insert(Area::point(at), index as u32),
            frames,
        })
    }

    /// False if the update is stale.
    #[inline]
    pub(super) fn update(&mut self, index: usize, update: &Update<'_>, now: Time) -> bool {
        let Replica { object, alias, .. } = &mut self.replicas[index];
        if !update.applies_to(object) {
            return false;
        }
        let from = object.motion.position;
        // Patches rely on one `state_version` never naming two states, whatever a manager sends.
        if let Some(state) = update.state.filter(|_| update.state_version > object.state_version) {
            (object.state_version, object.state) =
                (update.state_version, Bytes::copy_from_slice(state));
            self.writers.note_state((*alias, index), object, now);
        }
        (object.version, object.motion) = (update.version, update.motion);
        self.note_change(index, from, Cause::Update);
        true
    }

    pub(super) fn append(&mut self, index: usize, payload: Bytes) {
        let object = &mut self.replicas[index].object;
        object.ring.push(payload);
        let at = object.motion.position;
        self.note_change(index, at, Cause::Event);
    }

    #[inline]
    fn note_change(&mut self, index: usize, from: Point, cause: Cause) {
        let replica = &mut self.replicas[index];
        let (topic, to) = (replica.topic, replica.object.motion.position);
        replica.frames.renew(&replica.object);
        self.rows.set(index, replica.alias, &replica.object, cause != Cause::Update);
        if let Some(game) = self.games.get_mut(&topic).filter(|_| from != to) {
            game.places.update(replica.key, Area::point(to));
        }
        if replica.is_tracked {
            self.tracked_changes
                .push(((topic, replica.object.name.clone()), cause == Cause::Merge));
        }
        let anywhere = replica.object.access.anywhere().cloned();
        self.changes.push(Change {
            topic,
            index,
            from,
            to,
            is_event: cause == Cause::Event,
            anywhere,
        });
    }

    /// After `merge` has ignored a copy from `origin`.
    pub(super) fn note_ignored(&mut self, origin: MatcherId, key: &Key) {
        let Some(index) = self.by_name.get(key) else { return };
        let outranked = &mut self.replicas[*index].outranked;
        outranked.retain(|other| *other != origin);
        outranked.push(origin);
    }

    pub(super) fn add_origin(&mut self, index: usize, origin: MatcherId, key: u64) {
        if self.by_origin.insert((origin, key), index).is_none() {
            self.replicas[index].origins.push((origin, key));
        }
    }

    pub(super) fn remove_origin(&mut self, origin: MatcherId, key: u64, ending: Ending, now: Time) {
        if let Some(index) = self.by_origin.remove(&(origin, key)) {
            self.replicas[index].origins.retain(|other| *other != (origin, key));
            self.on_supplier_ended(index, ending, now);
        }
    }

    pub(super) fn forget_peer(&mut self, peer: MatcherId, now: Time) {
        let shared: Vec<_> = self.by_origin.keys().filter(|(id, _)| *id == peer).copied().collect();
        shared
            .into_iter()
            .for_each(|(_, key)| self.remove_origin(peer, key, Ending::Orphaned, now));
        for managed in self.replicas.iter_mut().filter_map(|(_, replica)| replica.managed.as_mut())
        {
            managed.mirrors.retain(|id| *id != peer);
            managed.trackers.retain(|id| *id != peer);
        }
    }

    /// Its manager here, or one of its origins, has stopped supplying it. It stays while another does.
    pub(super) fn on_supplier_ended(&mut self, index: usize, ending: Ending, now: Time) {
        let replica = &mut self.replicas[index];
        let is_alone = replica.origins.is_empty();
        match ending {
            _ if replica.managed.is_some() => {}
            Ending::Removed
                if now - self.writers.of(index as u32).changed_at < LAST_STATE_AGE_MAX =>
            {
                self.removed.push(index)
            }
            Ending::Removed => self.discard(index, true, now),
            Ending::Withdrawn if is_alone => self.discard(index, false, now),
            Ending::Orphaned if is_alone => {
                replica.orphan_until = Some(now + self.grace);
                self.orphans.push_back((now + self.grace, index));
            }
            Ending::Withdrawn | Ending::Orphaned => {}
        }
    }

    pub(super) fn discard(&mut self, index: usize, is_removed: bool, now: Time) {
        let Replica { object, topic, alias, origins, outranked, key, is_tracked, .. } =
            self.replicas.remove(index);
        origins.iter().for_each(|origin| _ = self.by_origin.remove(origin));
        self.by_name.remove(&(topic, object.name.clone()));
        self.tracked_changes.extend(is_tracked.then(|| ((topic, object.name.clone()), false)));
        self.anywhere.remove(topic, members_anywhere(&object.access), index);
        self.rows.vacate(index);
        self.writers.remove((alias, index));
        if let Some(game) = self.games.get_mut(&topic) {
            game.places.remove(key);
            if game.places.is_empty() {
                self.games.remove(&topic);
            }
        }
        let at = object.motion.position;
        self.changes.push(Change {
            topic,
            index,
            from: at,
            to: at,
            is_event: false,
            anywhere: object.access.anywhere().cloned(),
        });
        self.missed.extend(outranked.into_iter().map(|peer| (peer, (topic, object.name.clone()))));
        if is_removed {
            self.tombstones.insert(topic, object, alias, now);
        }
    }

    pub(super) fn expire(&mut self, now: Time) {
        while let Some(&(until, index)) = self.orphans.front().filter(|(until, _)| *until <= now) {
            self.orphans.pop_front();
            if self.get(index).is_some_and(|replica| replica.orphan_until == Some(until)) {
                self.discard(index, false, now);
            }
        }
        self.tombstones.expire(now);
    }
}

fn members_anywhere(access: &Access) -> impl Iterator<Item = Member> {
    access.anywhere().into_iter().flat_map(|audience| Member::all_in(audience))
}

impl Index<usize> for Replicas {
    type Output = Replica;

    #[inline]
    fn index(&self, index: usize) -> &Replica {
        &self.replicas[index]
    }
}

impl IndexMut<usize> for Replicas {
    #[inline]
    fn index_mut(&mut self, index: usize) -> &mut Replica {
        &mut self.replicas[index]
    }
}

#[cfg(test)]
mod tests {
    use vast_core::grants::Role;
    use vast_core::wire::object::{Motion, Ring};

    use super::*;

    fn copy(role: Role, version: u64) -> Object {
        Object {
            name: ObjectName::new("gs/door").unwrap(),
            birth: 1,
            term: 0,
            manager: Name::new("name", "gs").unwrap(),
            version,
            motion: Motion::default(),
            state_version: 0,
            state: Bytes::new(),
            ring: Ring::default(),
            access: Access { role, ..Access::default() },
        }
    }

    #[test]
    fn a_servers_object_follows_it_to_a_matcher_that_names_no_roles_and_back() {
        let (mut replicas, topic) = (Replicas::new(Duration::ZERO), Topic::objects("game"));
        let mut merge = |object, have_roles| {
            let index = replicas.merge(topic, object, have_roles, Time::default())?.index;
            Some((replicas[index].object.access.role, replicas[index].object.version))
        };
        assert_eq!(merge(copy(Role::Server, 1), false), Some((Role::Server, 1)));
        assert_eq!(merge(copy(Role::Player, 2), false), Some((Role::Player, 2)));
        assert_eq!(merge(copy(Role::Server, 2), false), Some((Role::Server, 2)));
        assert_eq!(merge(copy(Role::Player, 3), true), None, "now it can only be an impostor's");
    }
}
