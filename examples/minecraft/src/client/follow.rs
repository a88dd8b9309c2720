//! Keeps a subscription around the player, such that the server proxy can rely on it.
//!
//! The server proxy publishes a packet only to players whose circle it knows to cover the place. A
//! subscription that moved with the client could leave that place while the packet is under way, as
//! in a teleport. So it moves in steps: subscribe to the new circle, tell the server proxy, and
//! drop the old one when the answer comes. The answer arrives after everything that was published
//! for the old circle.

use std::future::pending;

use vast_client::{Area, Error, Handle, Request, SubscriptionId, Xy};

use crate::wire::Circle;

/// The share of the radius that a player walks before the next step: a chunk, by default.
const STRIDE: f64 = 1.0 / 12.0;

#[derive(Debug)]
enum Step {
    None,
    Subscribing(Request<SubscriptionId>, Circle),
    /// The server proxy has been told; this is the subscription that it may still rely on.
    Told(Option<SubscriptionId>),
}

#[derive(Debug)]
pub(super) struct Follower {
    vast: Handle,
    channel: String,
    radius: f64,
    position: Option<Xy>,
    current: Option<(SubscriptionId, Xy)>,
    step: Step,
}

impl Follower {
    pub(super) fn new(vast: Handle, channel: String, radius: f64) -> Self {
        Self { vast, channel, radius, position: None, current: None, step: Step::None }
    }

    /// Moves the VAST client too, so that the matcher of that region serves it.
    pub(super) fn move_to(&mut self, at: Xy) -> Result<(), Error> {
        if self.position.replace(at) != Some(at) {
            self.vast.move_to(at)?;
            self.start_step();
        }
        Ok(())
    }

    /// A circle that has come into effect, for the server proxy. Cancelling it loses nothing.
    pub(super) async fn next_circle(&mut self) -> Result<Circle, Error> {
        let Step::Subscribing(request, circle) = &mut self.step else { return pending().await };
        let (id, circle) = (request.await?, *circle);
        self.step = Step::Told(self.current.replace((id, circle.centre)).map(|(old, _)| old));
        Ok(circle)
    }

    /// Takes the server proxy's answer.
    pub(super) fn release(&mut self) {
        let Step::Told(old) = self.step else { return };
        // Nothing waits on this: what still arrives for the old circle names other players.
        drop(old.map(|id| self.vast.unsubscribe(id)));
        self.step = Step::None;
        self.start_step();
    }

    fn start_step(&mut self) {
        let (Step::None, Some(centre), radius) = (&self.step, self.position, self.radius) else {
            return;
        };
        if self.current.is_none_or(|(_, old)| old.distance(centre) > radius * STRIDE) {
            let request = self.vast.subscribe(&self.channel, Area::circle(centre, radius));
            self.step = Step::Subscribing(request, Circle { centre, radius });
        }
    }
}
