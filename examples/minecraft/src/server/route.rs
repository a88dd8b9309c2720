//! Chooses how a frame reaches its players: by publication where that is sure to, else directly.

use std::collections::{HashMap, VecDeque};

use bytes::Bytes;
use tokio::time::Instant;
use vast_client::{Area, Error, ErrorKind, Handle, Xy};

use super::merge::Merged;
use super::savings::Savings;
use crate::wire::{self, BEAT_INTERVAL, Circle, Count, Down, Seat, Shared};

#[derive(Debug)]
enum Address {
    Player(String),
    Area(Area),
}

/// The way to one player.
#[derive(Debug)]
struct Line {
    name: String,
    sent: Count,
    sent_at: Instant,
    /// Where publications are sure to reach the player.
    circle: Option<Circle>,
}

#[derive(Debug)]
pub(super) struct Router {
    channel: String,
    payload_bytes_max: usize,
    lines: HashMap<Seat, Line>,
    /// Emptied by `post` before the proxy reads any more.
    outbox: VecDeque<(Address, Vec<u8>)>,
    pub(super) savings: Savings,
}

impl Router {
    pub(super) fn new(channel: String, payload_bytes_max: usize) -> Self {
        let (lines, outbox, savings) = Default::default();
        Self { channel, payload_bytes_max, lines, outbox, savings }
    }

    pub(super) fn open(&mut self, now: Instant, seat: Seat, name: String) {
        self.lines.insert(seat, Line { name, sent: Count::default(), sent_at: now, circle: None });
        self.send(now, seat, Down::Welcome { seat, channel: self.channel.clone() });
    }

    pub(super) fn close(&mut self, now: Instant, seat: Seat, reason: Option<String>) {
        self.send(now, seat, Down::End(reason));
        self.drop_line(seat);
    }

    /// Sends nothing more to a player.
    pub(super) fn drop_line(&mut self, seat: Seat) {
        self.lines.remove(&seat);
    }

    /// Answers someone who has no seat.
    pub(super) fn refuse(&mut self, name: &str, reason: String) {
        let message = Count::default().seal(Down::End(Some(reason)));
        self.outbox.push_back((Address::Player(name.to_owned()), message));
    }

    /// Relies on `circle` from now on. The answer follows all that relied on the one before.
    pub(super) fn cover(&mut self, now: Instant, seat: Seat, circle: Circle) {
        self.lines.entry(seat).and_modify(|line| line.circle = Some(circle));
        self.send(now, seat, Down::Released);
    }

    pub(super) fn beat(&mut self, now: Instant) {
        let idle = self.lines.iter().filter(|(_, line)| now >= line.sent_at + BEAT_INTERVAL);
        for seat in idle.map(|(seat, _)| *seat).collect::<Vec<_>>() {
            self.send(now, seat, Down::Beat);
        }
    }

    pub(super) fn route(&mut self, now: Instant, Merged { frame, at, mut seats }: Merged) {
        seats.retain(|seat| self.lines.contains_key(seat));
        self.savings.packets += seats.len() as u64;
        self.savings.packet_bytes += (seats.len() * frame.len()) as u64;
        if frame.len() + Shared::header_bytes_max(seats.len()) <= self.payload_bytes_max {
            if let Some(at) = at {
                let near = self.take_several(&mut seats, |circle| circle.surely_covers(at));
                self.publish(now, Area::point(at), &near, &frame);
            }
            // A packet with no place, or far from its players, is published where they are.
            let far = self.take_several(&mut seats, |_| true);
            let centres = far.iter().filter_map(|seat| self.lines[seat].circle).map(|c| c.centre);
            if let Some(area) = bounds(centres) {
                self.publish(now, area, &far, &frame);
            }
        }
        for seat in seats {
            for piece in wire::pieces(frame.clone(), self.payload_bytes_max) {
                self.send(now, seat, Down::Data(piece));
            }
        }
    }

    /// Hands the outbox to VAST. While this waits for room, the server's sockets are not read.
    pub(super) async fn post(&mut self, vast: &Handle) -> Result<(), Error> {
        while !self.outbox.is_empty() {
            match vast.batch(|| self.post_until_full(vast)) {
                Err(error) if error.kind() == ErrorKind::Full => vast.room().await?,
                outcome => outcome?,
            }
        }
        Ok(())
    }

    fn post_until_full(&mut self, vast: &Handle) -> Result<(), Error> {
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
    fn take_several(&self, seats: &mut Vec<Seat>, test: impl Fn(Circle) -> bool) -> Vec<Seat> {
        let passes = |seat: &Seat| self.lines[seat].circle.is_some_and(&test);
        if seats.iter().filter(|seat| passes(seat)).nth(1).is_none() {
            return Vec::new();
        }
        seats.extract_if(.., |seat| passes(seat)).collect()
    }

    fn publish(&mut self, now: Instant, area: Area, seats: &[Seat], frame: &Bytes) {
        if seats.is_empty() {
            return;
        }
        let numbered = seats.iter().filter_map(|seat| {
            let line = self.lines.get_mut(seat)?;
            line.sent_at = now;
            Some((*seat, line.sent.take()))
        });
        let message = wire::encode(&Shared::new(frame.clone(), numbered));
        self.outbox.push_back((Address::Area(area), message));
    }

    fn send(&mut self, now: Instant, seat: Seat, body: Down) {
        if let Some(line) = self.lines.get_mut(&seat) {
            line.sent_at = now;
            self.outbox.push_back((Address::Player(line.name.clone()), line.sent.seal(body)));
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

    fn bytes_for(router: &Router, seat: Seat, circle: Option<Circle>) -> Vec<u8> {
        let (mut count, mut bytes) = (Count::default(), Vec::new());
        for (address, message) in &router.outbox {
            assert!(message.len() <= router.payload_bytes_max);
            match address {
                Address::Player(name) if *name == seat.to_string() => {
                    let Numbered { number, body } = wire::decode(message).unwrap();
                    count.check(number).unwrap();
                    if let Down::Data(piece) = body {
                        bytes.extend(piece);
                    }
                }
                Address::Area(area) if circle.is_some_and(|circle| meets(circle, area)) => {
                    let shared: Shared = wire::decode(message).unwrap();
                    if let Some(number) = shared.number_for(seat) {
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
            let players: Vec<(Seat, Option<Circle>)> = (0..).zip(circles).collect();
            for &(seat, circle) in &players {
                router.open(now, seat, seat.to_string());
                circle.into_iter().for_each(|circle| router.cover(now, seat, circle));
            }
            for (frame, at, seats) in frames.clone() {
                router.route(now, Merged { frame: frame.into(), at, seats: Vec::from_iter(seats) });
            }
            for (seat, circle) in players {
                let own = frames.iter().filter(|(.., seats)| seats.contains(&seat));
                let expected: Vec<u8> = own.flat_map(|(frame, ..)| frame.clone()).collect();
                prop_assert_eq!(bytes_for(&router, seat, circle), expected);
            }
        }
    }

    #[test]
    fn a_shared_frame_is_published_at_its_place_and_copied_to_the_one_out_of_range() {
        let (now, mut router) = (Instant::now(), Router::new("play".into(), 1000));
        for (seat, x) in [(1, 0.0), (2, 50.0), (3, 900.0)] {
            router.open(now, seat, seat.to_string());
            router.cover(now, seat, Circle { centre: Xy::new(x, 0.0), radius: 100.0 });
        }
        router.outbox.clear();
        let at = Xy::new(20.0, 5.0);
        router.route(now, Merged { frame: "step".into(), at: Some(at), seats: vec![1, 2, 3] });
        let addresses: Vec<&Address> = router.outbox.iter().map(|(address, _)| address).collect();
        let [Address::Area(area), Address::Player(name)] = addresses[..] else { panic!() };
        assert_eq!((area, name.as_str()), (&Area::point(at), "3"));
    }
}
