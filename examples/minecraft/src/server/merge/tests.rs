//! The model is one plain queue for each player.

use proptest::collection::{btree_set, vec};
use proptest::prelude::*;
use proptest::sample::Index;

use super::*;
use crate::game::testing::seeded;

const WINDOW: Duration = Duration::from_millis(5);

fn shared(audience: usize) -> Option<Sharing> {
    Some(Sharing { at: None, audience })
}

/// A merger beside the model, which checks all that comes out.
struct Rig {
    merger: Merger,
    now: Instant,
    model: BTreeMap<PlayerId, VecDeque<(Bytes, Instant, bool)>>,
    out: Vec<Merged>,
}

impl Rig {
    fn new() -> Self {
        let merger = Merger::new(WINDOW);
        Self { merger, now: Instant::now(), model: BTreeMap::new(), out: Vec::new() }
    }

    fn push(&mut self, player_id: PlayerId, frame: impl Into<Bytes>, sharing: Option<Sharing>) {
        let frame = frame.into();
        self.model.entry(player_id).or_default().push_back((
            frame.clone(),
            self.now,
            sharing.is_none(),
        ));
        self.merger.push(self.now, player_id, frame, sharing);
    }

    fn wait(&mut self, time: Duration) {
        self.now += time;
        while let Some(merged) = self.merger.pop(self.now) {
            assert!(!merged.player_ids.is_empty());
            for player_id in &merged.player_ids {
                let (frame, _, is_private) =
                    self.model.get_mut(player_id).unwrap().pop_front().unwrap();
                assert_eq!(merged.frame, frame, "out of order for {player_id}");
                assert!(!is_private || merged.player_ids.len() == 1);
            }
            self.out.push(merged);
        }
        for (player_id, queue) in &self.model {
            assert_eq!(self.merger.holds(*player_id), !queue.is_empty());
            for (_, came, _) in queue {
                assert!(self.now < *came + WINDOW, "held for too long");
                assert!(self.merger.deadline().is_some_and(|at| at <= *came + WINDOW));
            }
        }
    }

    fn finish(mut self) -> Vec<Merged> {
        self.wait(WINDOW);
        let Merger { groups, open, queues, complete, held_bytes, .. } = self.merger;
        assert_eq!(groups.len() + open.len() + queues.len() + complete.len() + held_bytes, 0);
        self.out
    }
}

#[test]
fn a_packet_goes_as_soon_as_its_audience_has_it() {
    let mut rig = Rig::new();
    rig.push(1, "step", shared(2));
    rig.push(3, "keep-alive", None);
    rig.wait(Duration::ZERO);
    assert_eq!(rig.out.len(), 1);
    rig.push(2, "step", shared(2));
    rig.wait(Duration::ZERO);
    assert_eq!(rig.out[1], Merged { frame: "step".into(), at: None, player_ids: vec![1, 2] });
}

#[test]
fn opposite_orders_cost_one_more_message() {
    let mut rig = Rig::new();
    for (player_id, frame) in [(1, "a"), (1, "b"), (2, "b"), (2, "a")] {
        rig.push(player_id, frame, shared(2));
    }
    assert_eq!(rig.finish().len(), 3);
}

#[test]
fn equal_steps_in_a_row_stay_apart_and_are_each_shared() {
    let mut rig = Rig::new();
    for player_id in [1, 1, 1, 2, 2, 2] {
        rig.push(player_id, "step", shared(9));
    }
    assert_eq!(
        rig.finish().iter().map(|merged| merged.player_ids.len()).collect::<Vec<_>>(),
        [2; 3]
    );
}

#[test]
fn a_flood_does_not_wait() {
    let mut rig = Rig::new();
    for number in 0..20 {
        rig.push(1, vec![number; 1 << 20], shared(2));
        rig.wait(Duration::ZERO);
        assert!(rig.merger.held_bytes <= HELD_BYTES_MAX);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, ..seeded() })]

    /// Few distinct packets and wrong audiences make for many circles.
    #[test]
    fn every_player_gets_its_own_stream_in_time(
        steps in vec((0..5u64, 0..4u8, 0..7usize, prop_oneof![9 => Just(0), 1 => 0..8u64]), 0..120),
    ) {
        let mut rig = Rig::new();
        for (player_id, packet, audience, pause) in steps {
            rig.push(player_id, vec![packet], shared(audience).filter(|_| audience > 0));
            if pause > 0 {
                rig.wait(Duration::from_millis(pause - 1));
            }
        }
        rig.finish();
    }

    /// The server writes each packet to some players, and their sockets are read in any order.
    #[test]
    fn each_write_within_a_window_goes_out_once(
        writes in vec((btree_set(0..6u64, 1..6), any::<bool>()), 0..30),
        turns in vec(any::<Index>(), 1..50),
    ) {
        let mut sockets: BTreeMap<PlayerId, VecDeque<(u8, usize)>> = BTreeMap::new();
        for (packet, (player_ids, is_audience_known)) in (0..).zip(&writes) {
            let audience = if *is_audience_known { player_ids.len() } else { 6 };
            player_ids.iter().for_each(|player_id| sockets.entry(*player_id).or_default().push_back((packet, audience)));
        }
        let (mut rig, mut sockets) = (Rig::new(), Vec::from_iter(sockets));
        for turn in turns.iter().cycle() {
            sockets.retain(|(_, unread)| !unread.is_empty());
            if sockets.is_empty() {
                break;
            }
            let (player_id, unread) = turn.get_mut(&mut sockets);
            let (packet, audience) = unread.pop_front().unwrap();
            rig.push(*player_id, vec![packet], shared(audience));
            rig.wait(WINDOW / 1000);
        }
        prop_assert_eq!(rig.finish().len(), writes.len());
    }
}
