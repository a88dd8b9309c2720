//! The operations of a game with authority: what servers do to other clients, inputs, and judging offers.

use bytes::Bytes;
use vast_core::error::Error;
use vast_core::name::{Name, ObjectName};
use vast_core::wire::access::{Assignment, Input};
use vast_core::wire::client::Up;

use super::peers::message::Outcome;
use super::sending::requests::{Kind, RequestId};
use super::sending::sender::Op;
use super::session::Session;
use crate::event::Offer;

impl Session {
    /// Changes another client's groups or attachment, or disconnects it. Completes when that is in effect.
    pub fn assign(&mut self, client: &str, assignment: Assignment) -> Result<RequestId, Error> {
        self.open()?.welcome.grants.check_server(assignment.verb())?;
        assignment.check()?;
        let client = Name::segment("client name", client)?;
        self.check_enforceable("a server's say over other clients")?;
        self.sender.check_room()?;
        let request = self.requests.open(Kind::Assignment)?;
        self.sender.push(Op::control(&Up::Assign { request, client, assignment }));
        Ok(RequestId(request))
    }

    /// Asks to be told who is in the game. Completes after an `Event::Joined` for each client so far.
    pub fn presence(&mut self) -> Result<RequestId, Error> {
        self.open()?.welcome.grants.check_server("ask who is present")?;
        self.check_enforceable("presence")?;
        self.sender.check_room()?;
        let request = self.requests.open(Kind::Interest)?;
        self.inbox.presence.request.get_or_insert(request);
        self.sender.push(Op::control(&Up::Presence { request }));
        Ok(RequestId(request))
    }

    /// Sends an input to an object that this client controls, by its full name. Returns its number.
    pub fn input(&mut self, object: &str, payload: &[u8]) -> Result<u64, Error> {
        self.open()?;
        Input::check_payload(payload)?;
        let object = ObjectName::new(object)?;
        self.check_enforceable("an input")?;
        self.sender.check_room()?;
        let applied = self.inbox.views.get(&object).map_or(0, |seen| seen.last_input());
        let (number, frames) =
            self.sent_inputs.push(object, Bytes::copy_from_slice(payload), applied);
        frames.into_iter().for_each(|frame| self.sender.push(frame));
        Ok(number)
    }

    /// From now on each offer of an object is an `Event::Offer`, until `set_adopts`.
    pub fn judge_offers(&mut self) {
        self.peers.handovers.judges = true;
    }

    /// Adopts an object that was offered, or declines it with a reason.
    pub fn judge(&mut self, offer: &Offer, verdict: Result<(), &str>) -> Result<(), Error> {
        self.open()?.check_payload(verdict.err().unwrap_or_default().as_bytes())?;
        self.sender.check_room()?;
        self.with_peers(|peers, cx| match verdict {
            Ok(()) => peers.handovers.accept(offer.clone(), cx),
            Err(reason) => {
                cx.reply(&offer.from, offer.id, Outcome::Refused { reason: reason.to_owned() });
                Ok(())
            }
        })?
    }
}
