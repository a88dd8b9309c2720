//! Chooses how a frame reaches its players: by one publication if that is sure to reach them, and
//! otherwise by a direct message each.

use std::collections::{HashMap, VecDeque};

use bytes::Bytes;
use tokio::time::Instant;
use vast_client::{Area, Error, ErrorKind, Handle, Xy};

use super::merge::Merged;
use super::savings::Savings;
use crate::wire::{self, Circle, Down, HEARTBEAT_INTERVAL, PlayerId, Sequence, Shared};

#[derive(Debug)]
enum Address {
    Player(String),
    Area(Area),
}

/// What the router knows of one player.
#[derive(Debug)]
struct Recipient {
    name: String,
    sent: Sequence,
    sent_at: Instant,
    /// Where publications are sure to reach the player.
    circle: Option<Circle>,
}

#[derive(Debug)]
pub(super) struct Router {
    channel: String,
    payload_bytes_max: usize,
    recipients: HashMap<PlayerId, Recipient>,
    /// Emptied by `flush` before the proxy reads any more.
    outbox: VecDeque<(Address, Vec<u8>)>,
    pub(super) savings: Savings,
}

impl Router {
    pub(super) fn new(channel: String, payload_bytes_max: usize) -> Self {
        let (recipients, outbox, savings) = Default::default();
        Self { channel, payload_bytes_max, recipients, outbox, savings }
    }

    pub(super) fn open(&mut self, now: Instant, player_id: PlayerId, name: String) {
        self.recipients.insert(
            player_id,
            Recipient { name, sent: Sequence::default(), sent_at: now, circle: None },
        );
        self.send(now, player_id, Down::Welcome { player_id, channel: self.channel.clone() });
    }

    pub(super) fn close(&mut self, now: Instant, player_id: PlayerId, reason: Option<String>) {
        self.send(now, player_id, Down::End(reason));
        self.forget(player_id);
    }

    /// Sends nothing more to a player.
    pub(super) fn forget(&mut self, player_id: PlayerId) {
        self.recipients.remove(&player_id);
    }

    /// Answers a client that was not admitted, and so has no player id.
    pub(super) fn refuse(&mut self, name: &str, reason: String) {
        let message = Sequence::default().encode(Down::End(Some(reason)));
        self.outbox.push_back((Address::Player(name.to_owned()), message));
    }

    /// Relies on `circle` from now on. The answer is queued behind every publication that relied on
    /// the circle before.
    pub(super) fn cover(&mut self, now: Instant, player_id: PlayerId, circle: Circle) {
        self.recipients.entry(player_id).and_modify(|recipient| recipient.circle = Some(circle));
        self.send(now, player_id, Down::Released);
    }

    pub(super) fn send_heartbeats(&mut self, now: Instant) {
        let idle = self
            .recipients
            .iter()
            .filter(|(_, recipient)| now >= recipient.sent_at + HEARTBEAT_INTERVAL);
        for player_id in idle.map(|(player_id, _)| *player_id).collect::<Vec<_>>() {
            self.send(now, player_id, Down::Heartbeat);
        }
    }

    pub(super) fn route(&mut self, now: Instant, Merged { frame, at, mut player_ids }: Merged) {
        player_ids.retain(|player_id| self.recipients.contains_key(player_id));
        self.savings.packets += player_ids.len() as u64;
        self.savings.packet_bytes += (player_ids.len() * frame.len()) as u64;
        if frame.len() + Shared::header_bytes_max(player_ids.len()) <= self.payload_bytes_max {
            if let Some(at) = at {
                let near = self.take_several(&mut player_ids, |circle| circle.surely_covers(at));
                self.publish(now, Area::point(at), &near, &frame);
            }
            // A packet with no place, or far from its players, is published where they are.
            let far = self.take_several(&mut player_ids, |_| true);
            let centres = far
                .iter()
                .filter_map(|player_id| self.recipients[player_id].circle)
                .map(|c| c.centre);
            if let Some(area) = bounds(centres) {
                self.publish(now, area, &far, &frame);
            }
        }
        for player_id in player_ids {
            for piece in wire::pieces(frame.clone(), self.payload_bytes_max) {
                self.send(now, player_id, Down::Data(piece));
            }
        }
    }

    /// Hands the outbox to VAST. While this waits for room, the server's sockets are not read.
    pub(super) async fn flush(&mut self, vast: &Handle) -> Result<(), Error> {
        while !self.outbox.is_empty() {
            match vast.batch(|| self.flush_until_full(vast)) {
                Err(error) if error.kind() == ErrorKind::Full => vast.room().await?,
                outcome => outcome?,
            }
        }
        Ok(())
    }

    fn flush_until_full(&mut self, vast: &Handle) -> Result<(), Error> {
        while let Some((address, message)) = self.outbox.front() {
            match address {
                Address::Player(name) => vast.send(name, message)?,
                Address::Area(area) => vast.publish(&self.channel, area.clone(), message)?,
            };
            self.savings.messages += 1;
            self.savings.publications += u64::from(matches!(address, Address::Area(_)));
            self.savings.message_bytes += message.len() as u64;
            self.outbox.pop_front();
        }
        Ok(())
    }

    /// Takes out the players whose circles pass `test`, unless that is only one.
    fn take_several(
        &self,
        player_ids: &mut Vec<PlayerId>,
        test: impl Fn(Circle) -> bool,
    ) -> Vec<PlayerId> {
        let passes = |player_id: &PlayerId| self.recipients[player_id].circle.is_some_and(&test);
        if player_ids.iter().filter(|player_id| passes(player_id)).nth(1).is_none() {
            return Vec::new();
        }
        player_ids.extract_if(.., |player_id| passes(player_id)).collect()
    }

    fn publish(&mut self, now: Instant, area: Area, player_ids: &[PlayerId], frame: &Bytes) {
        if player_ids.is_empty() {
            return;
        }
        let numbered = player_ids.iter().filter_map(|player_id| {
            let recipient = self.recipients.get_mut(player_id)?;
            recipient.sent_at = now;
            Some((*player_id, recipient.sent.take()))
        });
        let message = wire::encode(&Shared::new(frame.clone(), numbered));
        self.outbox.push_back((Address::Area(area), message));
    }

    fn send(&mut self, now: Instant, player_id: PlayerId, body: Down) {
        if let Some(recipient) = self.recipients.get_mut(&player_id) {
            recipient.sent_at = now;
            self.outbox
                .push_back((Address::Player(recipient.name.clone()), recipient.sent.encode(body)));
        }
    }
}

fn bounds(points: impl Iterator<Item = Xy>) -> Option<Area> {
    let corners = points.map(|at| (at, at)).reduce(|(min, max), (at, _)| {
        (Xy::new(min.x.min(at.x), min.y.min(at.y)), Xy::new(max.x.max(at.x), max.y.max(at.y)))
    });
    corners.map(|(min, max)| Area::rect(min, max))
}

#[cfg(test)]
mod tests {
    use proptest::collection::{btree_set, vec};
    use proptest::option;
    use proptest::prelude::*;

    use super::*;
    use crate::game::testing::seeded;
    use crate::wire::Numbered;

    fn place() -> impl Strategy<Value = Xy> {
        (-8..8, -8..8).prop_map(|(x, y)| Xy::new(f64::from(x), f64::from(y)))
    }

    /// The model of a matcher, for points and rectangles.
    fn meets(circle: Circle, area: &Area) -> bool {
        let (rect, Xy { x, y }) = (area.bounds(), circle.centre);
        let nearest = Xy::new(x.clamp(rect.min.x, rect.max.x), y.clamp(rect.min.y, rect.max.y));
        circle.centre.distance(nearest) <= circle.radius
    }

    fn bytes_for(router: &Router, player_id: PlayerId, circle: Option<Circle>) -> Vec<u8> {
        let (mut count, mut bytes) = (Sequence::default(), Vec::new());
        for (address, message) in &router.outbox {
            assert!(message.len() <= router.payload_bytes_max);
            match address {
                Address::Player(name) if *name == player_id.to_string() => {
                    let Numbered { number, body } = wire::decode(message).unwrap();
                    count.check(number).unwrap();
                    if let Down::Data(piece) = body {
                        bytes.extend(piece);
                    }
                }
                Address::Area(area) if circle.is_some_and(|circle| meets(circle, area)) => {
                    let shared: Shared = wire::decode(message).unwrap();
                    if let Some(number) = shared.number_for(player_id) {
                        count.check_low_byte(number).unwrap();
                        bytes.extend(shared.frame);
                    }
                }
                _ => {}
            }
        }
        bytes
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn each_player_gets_just_its_frames_wherever_it_is_subscribed(
            centres in vec(option::weighted(0.8, place()), 6),
            frames in vec((vec(any::<u8>(), 1..200), option::of(place()), btree_set(0..6u64, 1..6)), 0..20),
        ) {
            let (now, mut router) = (Instant::now(), Router::new("play".into(), 180));
            let circles = centres.iter().map(|at| at.map(|centre| Circle { centre, radius: 5.0 }));
            let players: Vec<(PlayerId, Option<Circle>)> = (0..).zip(circles).collect();
            for &(player_id, circle) in &players {
                router.open(now, player_id, player_id.to_string());
                circle.into_iter().for_each(|circle| router.cover(now, player_id, circle));
            }
            for (frame, at, player_ids) in frames.clone() {
                router.route(now, Merged { frame: frame.into(), at, player_ids: Vec::from_iter(player_ids) });
            }
            for (player_id, circle) in players {
                let own = frames.iter().filter(|(.., player_ids)| player_ids.contains(&player_id));
                let expected: Vec<u8> = own.flat_map(|(frame, ..)| frame.clone()).collect();
                prop_assert_eq!(bytes_for(&router, player_id, circle), expected);
            }
        }
    }

    #[test]
    fn a_shared_frame_is_published_at_its_place_and_copied_to_the_one_out_of_range() {
        let (now, mut router) = (Instant::now(), Router::new("play".into(), 1000));
        for (player_id, x) in [(1, 0.0), (2, 50.0), (3, 900.0)] {
            router.open(now, player_id, player_id.to_string());
            router.cover(now, player_id, Circle { centre: Xy::new(x, 0.0), radius: 100.0 });
        }
        router.outbox.clear();
        let at = Xy::new(20.0, 5.0);
        router.route(now, Merged { frame: "step".into(), at: Some(at), player_ids: vec![1, 2, 3] });
        let addresses: Vec<&Address> = router.outbox.iter().map(|(address, _)| address).collect();
        let [Address::Area(area), Address::Player(name)] = addresses[..] else { panic!() };
        assert_eq!((area, name.as_str()), (&Area::point(at), "3"));
    }
}
