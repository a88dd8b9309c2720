//! One login: a real session, with a wiretap if it is a player's, and perhaps a cheat.

use vast_client::Status;
use vast_client::engine::Session;
use vast_core::io::{Input, Net, Node};
use vast_core::time::Time;

use super::cheat::{Cheat, Tampered};
use super::wiretap::Wiretap;
use crate::network::HostId;

pub(super) struct Actor {
    pub(super) host: HostId,
    pub(super) session: Session,
    pub(super) wiretap: Option<Wiretap>,
    pub(super) cheat: Option<Cheat>,
}

impl Actor {
    pub(super) fn is_resuming(&self) -> bool {
        self.session.status() == Status::Resuming
    }
}

impl Node for Actor {
    fn handle(&mut self, now: Time, input: Input, net: &mut dyn Net) {
        let messages =
            self.wiretap.as_mut().map(|wiretap| wiretap.read(&input)).unwrap_or_default();
        match &mut self.cheat {
            None => self.session.handle(now, input, net),
            Some(cheat) => {
                if cheat.passes(&input, messages) {
                    self.session.handle(now, input, &mut Tampered { cheat, net });
                }
            }
        }
    }

    fn turn(&mut self, now: Time, net: &mut dyn Net) {
        let Some(cheat) = &mut self.cheat else { return self.session.turn(now, net) };
        let lost = cheat.act(now, net);
        let net = &mut Tampered { cheat, net };
        lost.into_iter().for_each(|input| self.session.handle(now, input, net));
        self.session.turn(now, net);
    }

    fn deadline(&self) -> Option<Time> {
        self.session.deadline()
    }
}
