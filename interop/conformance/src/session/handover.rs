//! Interactions and "Handover". There is no time-out: the other client in a test always answers.

use anyhow::{Result, bail};

use super::driver::Session;
use super::event::Event;
use crate::wire::{Down, Mac, Object, Outcome, PeerMessage, Up};

/// How far a giver that takes an object back raises its version.
const VERSION_JUMP: u64 = 1 << 24;

impl Session {
    /// Interacts with an object through the client `to`, and waits for its answer.
    pub async fn ask(
        &mut self,
        to: &str,
        object: &str,
        command: &str,
        payload: &[u8],
    ) -> Result<Outcome> {
        let (object, command, payload) = (object.to_owned(), command.into(), payload.to_vec());
        self.exchange(to, |id| PeerMessage::Ask { id, object, command, payload }).await
    }

    /// Offers an object to the client `to`. If that declines, returns the object's new handle.
    pub async fn give(&mut self, handle: u64, to: &str) -> Result<Option<u64>> {
        let own_name = self.welcome.name.clone();
        let old = self.output.managed(handle)?.object().clone();
        let theirs = self.transfer_mac(handle, to, old.term + 1).await?;
        let own = self.transfer_mac(handle, &own_name.0, old.term + 2).await?;

        // From here on a `Revoked` is ignored, as for any handle that the session does not know.
        self.output.managed.remove(&handle);
        let (term, version) = (old.term + 1, old.version + 1);
        let object = Object { manager: to.into(), term, version, ..old.clone() };
        let outcome =
            self.exchange(to, |id| PeerMessage::Offer { id, object, mac: theirs }).await?;
        if let Outcome::Done { .. } = outcome {
            self.operate(&Up::Release { handle }).await?;
            return Ok(None);
        }
        let (term, version) = (old.term + 2, old.version + VERSION_JUMP);
        let object = Object { term, version, state_version: version, ..old };
        self.manage(object, Some(own)).await.map(Some)
    }

    /// Waits for an offer and accepts it. Returns the object and its handle.
    pub async fn adopt(&mut self) -> Result<(Object, u64)> {
        let offer = self.next_where(|event| match event {
            Event::Peer(from, PeerMessage::Offer { id, object, mac }) => {
                Some((from.clone(), *id, object.clone(), *mac))
            }
            _ => None,
        });
        let (giver, id, object, mac) = offer.await?;
        let handle = self.manage(object.clone(), Some(mac)).await?;
        self.flush().await?;
        // This fails if a `Revoked` has come.
        self.output.managed(handle)?;
        let outcome = Outcome::Done { payload: Vec::new() };
        self.send(&giver.0, &PeerMessage::Answer { id, outcome }).await?;
        Ok((object, handle))
    }

    async fn transfer_mac(&mut self, handle: u64, to: &str, term: u32) -> Result<Mac> {
        match self.request(|request| Up::Transfer { request, handle, to: to.into(), term }).await? {
            Down::TransferToken { token, .. } if token.term == term => Ok(token.mac),
            answer => bail!("a transfer for term {term} was answered with {answer:?}"),
        }
    }

    async fn exchange(
        &mut self,
        to: &str,
        ask: impl FnOnce(u64) -> PeerMessage,
    ) -> Result<Outcome> {
        self.peer_requests_made += 1;
        let asked = self.welcome.rank.login + self.peer_requests_made;
        let sent = self.send(to, &ask(asked)).await?;
        let answer = self.next_where(|event| match event {
            Event::Peer(from, PeerMessage::Answer { id, outcome }) => {
                (from.0 == to && *id == asked).then(|| outcome.clone())
            }
            Event::Rejected(Some(seq), _) if *seq == sent => Some(Outcome::NotFound),
            _ => None,
        });
        answer.await
    }
}
