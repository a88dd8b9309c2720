//! The calls that a game makes.

use anyhow::Result;

use super::driver::Session;
use super::event::Event;
use super::requests::Asker;
use crate::connection::Connection;
use crate::login::Welcome;
use crate::wire::{
    Area, Bytes, Down, Encoding, Error, ErrorKind, Hot, Mac, Motion, Object, PeerMessage, Point,
    Ring, SubscriptionSpec, Time, Up, WatchSpec,
};

fn publication(seq: u64, reliable: bool, channel: &str, area: Area, payload: &[u8]) -> Bytes {
    let (channel, payload) = (channel.to_owned(), payload.to_vec());
    Hot::Publish { seq, reliable, channel, area, payload }.to_bytes()
}

impl Session {
    /// The last `Welcome`, with the id of the present home.
    pub fn welcome(&self) -> &Welcome {
        &self.welcome
    }

    /// The connection to the present home.
    pub fn home(&self) -> &Connection {
        &self.output.home
    }

    /// The shared clock.
    pub fn time(&self) -> Time {
        self.clock.shared_time()
    }

    /// Waits for the next event.
    pub async fn next(&mut self) -> Result<Event> {
        self.next_where(|event| Some(event.clone())).await
    }

    /// Waits for the first event that `pick` takes, and leaves the others waiting.
    pub async fn next_where<T>(&mut self, pick: impl Fn(&Event) -> Option<T>) -> Result<T> {
        loop {
            let mut events = self.events.iter().enumerate();
            if let Some((index, picked)) = events.find_map(|(i, event)| Some((i, pick(event)?))) {
                self.events.remove(index);
                return Ok(picked);
            }
            self.turn().await?;
        }
    }

    /// Takes the events that have come so far.
    pub fn take_events(&mut self) -> Vec<Event> {
        self.events.drain(..).collect()
    }

    /// Sends a message that has no answer.
    pub async fn operate(&mut self, message: &Up) -> Result<()> {
        self.output.operate(message).await
    }

    /// Sends a request, and waits for its answer.
    pub async fn request(&mut self, message: impl FnOnce(u64) -> Up) -> Result<Down> {
        let request = self.output.request(message).await?;
        self.answer(request).await
    }

    /// Waits until all that came before is in effect.
    pub async fn flush(&mut self) -> Result<()> {
        let request = self.output.flush(Asker::Game).await?;
        self.answer(request).await.map(drop)
    }

    /// Subscribes, or replaces the subscription `id`, and waits until that is in effect.
    pub async fn subscribe(&mut self, id: u32, spec: SubscriptionSpec) -> Result<()> {
        self.request(|request| Up::Subscribe { request, id, spec: spec.clone() }).await?;
        self.output.subscriptions.insert(id, spec);
        Ok(())
    }

    /// Ends a subscription, and waits until nothing more comes for it.
    pub async fn unsubscribe(&mut self, id: u32) -> Result<()> {
        self.output.subscriptions.remove(&id);
        self.request(|request| Up::Unsubscribe { request, id }).await.map(drop)
    }

    /// Watches, or replaces the watch `id`, and waits until that is in effect.
    pub async fn watch(&mut self, id: u32, spec: WatchSpec) -> Result<()> {
        self.request(|request| Up::Watch { request, id, spec: spec.clone() }).await?;
        self.output.watches.insert(id, spec);
        Ok(())
    }

    /// Ends a watch.
    pub async fn unwatch(&mut self, id: u32) -> Result<()> {
        self.output.watches.remove(&id);
        self.request(|request| Up::Unwatch { request, id }).await.map(drop)
    }

    /// Moves the client.
    pub async fn move_to(&mut self, to: Point) -> Result<()> {
        self.login.position = to.clone();
        self.output.move_to(to).await
    }

    /// Publishes reliably, and returns the seq.
    pub async fn publish(&mut self, channel: &str, area: Area, payload: &[u8]) -> Result<u64> {
        self.output.send_reliable(|seq| publication(seq, true, channel, area, payload)).await
    }

    /// Publishes unreliably.
    pub async fn publish_unreliable(
        &mut self,
        channel: &str,
        area: Area,
        payload: &[u8],
    ) -> Result<()> {
        self.output.send_unreliable(|seq| publication(seq, false, channel, area, payload)).await
    }

    /// Sends a message to the client called `to`, and returns the seq.
    pub async fn send(&mut self, to: &str, message: &PeerMessage) -> Result<u64> {
        let (to, body) = (to.into(), message.to_bytes());
        self.output.send_reliable(|seq| Up::Unicast { seq, to, body }.to_bytes()).await
    }

    /// Makes the object `name`, and returns its handle.
    pub async fn create(
        &mut self,
        name: &str,
        position: Point,
        state: &[u8],
        events_kept: u32,
    ) -> Result<u64> {
        let object = Object {
            name: name.to_owned(),
            birth: self.welcome.rank.login + self.objects_made,
            term: 0,
            manager: self.welcome.name.clone(),
            version: 0,
            motion: Motion { position, velocity: [0.0; 3], stamp: 0 },
            state_version: 0,
            state: state.to_vec(),
            ring: Ring { capacity: events_kept, next: 0, events: Vec::new() },
        };
        self.objects_made += 1;
        self.manage(object, None).await
    }

    /// Sends `Create` under a new handle, and returns that.
    pub async fn manage(&mut self, object: Object, mac: Option<Mac>) -> Result<u64> {
        self.output.create(object, mac).await
    }

    /// Gives an object a new motion, and perhaps a new state.
    pub async fn update(
        &mut self,
        handle: u64,
        motion: Motion,
        state: Option<Bytes>,
    ) -> Result<()> {
        let update = self.output.managed(handle)?.change(motion, state);
        self.output.home.send_unreliable(&update.to_bytes()).await
    }

    /// Appends an event to an object's ring.
    pub async fn emit(&mut self, handle: u64, payload: &[u8]) -> Result<()> {
        self.output.managed(handle)?.append_event(payload.to_vec());
        self.operate(&Up::Emit { handle, payload: payload.to_vec() }).await
    }

    /// Ends an object for everyone.
    pub async fn remove(&mut self, handle: u64) -> Result<()> {
        self.operate(&Up::Remove { handle }).await?;
        self.output.managed.remove(&handle);
        Ok(())
    }

    /// Ends the session, and returns the cause in the matcher's `Closed`.
    pub async fn leave(mut self) -> Result<ErrorKind> {
        self.flush().await?;
        self.is_leaving = true;
        self.operate(&Up::Leave).await?;
        loop {
            if let Err(error) = self.turn().await {
                return Ok(error.downcast::<Error>()?.kind);
            }
        }
    }
}
