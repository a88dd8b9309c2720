//! What a session writes to its home, with the repeats that "Lanes" asks for.

use std::collections::BTreeMap;

use anyhow::{Context, Result};

use super::managed::Managed;
use super::requests::{Asker, Requests};
use crate::connection::Connection;
use crate::wire::{Bytes, Hot, Mac, Object, Point, SubscriptionSpec, Up, WatchSpec};

pub(super) struct Output {
    pub(super) home: Connection,
    pub(super) requests: Requests,
    pub(super) subscriptions: BTreeMap<u32, SubscriptionSpec>,
    pub(super) watches: BTreeMap<u32, WatchSpec>,
    pub(super) managed: BTreeMap<u64, Managed>,
    last_handle: u64,
    last_seq: u64,
    /// The last move, if it has only gone in a datagram.
    unrepeated_move: Option<Hot>,
}

impl Output {
    pub(super) fn new(home: Connection) -> Self {
        Self {
            home,
            requests: Requests::default(),
            subscriptions: BTreeMap::new(),
            watches: BTreeMap::new(),
            managed: BTreeMap::new(),
            last_handle: 0,
            last_seq: 0,
            unrepeated_move: None,
        }
    }

    /// Writes an operation to the stream, behind the repeats that it needs.
    pub(super) async fn operate(&mut self, message: &Up) -> Result<()> {
        match message {
            Up::Flush { .. } | Up::Emit { .. } | Up::Remove { .. } | Up::Transfer { .. } => {
                self.repeat_all().await?;
            }
            _ => self.repeat_move().await?,
        }
        self.home.send(message).await
    }

    pub(super) async fn request(&mut self, message: impl FnOnce(u64) -> Up) -> Result<u64> {
        let request = self.requests.open();
        self.operate(&message(request)).await?;
        Ok(request)
    }

    pub(super) async fn flush(&mut self, asker: Asker) -> Result<u64> {
        let request = self.requests.open_flush(self.last_seq, asker);
        self.operate(&Up::Flush { request }).await?;
        Ok(request)
    }

    pub(super) async fn move_to(&mut self, to: Point) -> Result<()> {
        self.last_seq += 1;
        let frame = self.unrepeated_move.insert(Hot::Move { seq: self.last_seq, to });
        self.home.send_unreliable(&frame.to_bytes()).await
    }

    /// Writes the body that has the next seq, keeps it, and returns that seq.
    pub(super) async fn send_reliable(&mut self, body: impl FnOnce(u64) -> Bytes) -> Result<u64> {
        self.repeat_move().await?;
        self.last_seq += 1;
        let body = body(self.last_seq);
        self.home.send_body(&body).await?;
        self.requests.keep(self.last_seq, body);
        Ok(self.last_seq)
    }

    pub(super) async fn send_unreliable(&mut self, body: impl FnOnce(u64) -> Bytes) -> Result<()> {
        // A long body goes on the stream, where the move must precede it.
        self.repeat_move().await?;
        self.last_seq += 1;
        self.home.send_unreliable(&body(self.last_seq)).await
    }

    pub(super) async fn create(&mut self, object: Object, mac: Option<Mac>) -> Result<u64> {
        self.last_handle += 1;
        let mut managed = Managed::new(self.last_handle, object, mac);
        self.operate(&managed.create()).await?;
        self.managed.insert(self.last_handle, managed);
        Ok(self.last_handle)
    }

    pub(super) fn managed(&mut self, handle: u64) -> Result<&mut Managed> {
        self.managed.get_mut(&handle).context("the session manages no object with that handle")
    }

    pub(super) async fn repeat_all(&mut self) -> Result<()> {
        self.repeat_move().await?;
        for update in self.managed.values_mut().filter_map(Managed::take_repeat) {
            self.home.send_body(&update.to_bytes()).await?;
        }
        Ok(())
    }

    async fn repeat_move(&mut self) -> Result<()> {
        match self.unrepeated_move.take() {
            Some(frame) => self.home.send_body(&frame.to_bytes()).await,
            None => Ok(()),
        }
    }

    /// Steps 2 and 3 of a resume: tells a new home all. Returns the requests that it has made.
    pub(super) async fn restore(&mut self, home: Connection) -> Result<Vec<u64>> {
        (self.home, self.unrepeated_move) = (home, None);
        self.requests.fail_flushes();
        let mut requests = Vec::new();
        for (id, spec) in self.subscriptions.clone() {
            requests.push(self.request(|request| Up::Subscribe { request, id, spec }).await?);
        }
        for (id, spec) in self.watches.clone() {
            requests.push(self.request(|request| Up::Watch { request, id, spec }).await?);
        }
        for managed in self.managed.values_mut() {
            self.home.send(&managed.create()).await?;
        }
        for body in self.requests.kept() {
            self.home.send_body(body).await?;
        }
        requests.push(self.flush(Asker::Session).await?);
        Ok(requests)
    }
}
