//! A player that wanders, shoots at the nearest other, and builds now and then.

use rand::Rng;
use rand::rngs::SmallRng;

use crate::game::{Game, Heading, Input, RANGE, TICK};

pub(crate) struct Bot {
    random: SmallRng,
    heading: Heading,
}

impl Bot {
    pub(crate) fn new(random: SmallRng) -> Self {
        Self { random, heading: (0.0, 0.0) }
    }

    pub(crate) fn decide(&mut self, game: &Game) -> Input {
        let mut about_every = |seconds: f64| self.random.random_bool(TICK.as_secs_f64() / seconds);
        let (turns, shoots, builds) = (about_every(1.5), about_every(1.0), about_every(20.0));
        if turns || game.velocity == (0.0, 0.0) {
            self.heading = self.random.random_range(0.0..std::f64::consts::TAU).sin_cos();
        }
        let behind = (-self.heading.0, -self.heading.1);
        Input {
            walk: self.heading,
            shoot: shoots.then(|| aim(game)).flatten(),
            build: builds.then_some(behind),
        }
    }
}

fn aim(game: &Game) -> Option<Heading> {
    let (here, now) = (game.client.position(), game.client.time());
    let players = game.client.objects().into_iter().filter(|it| it.name().kind() == "status");
    let places = players.map(|player| player.predicted_at(now));
    let target = places.min_by(|a, b| here.distance(*a).total_cmp(&here.distance(*b)))?;
    let distance =
        Some(here.distance(target)).filter(|distance| (0.1..RANGE).contains(distance))?;
    Some(((target.x() - here.x()) / distance, (target.y() - here.y()) / distance))
}
