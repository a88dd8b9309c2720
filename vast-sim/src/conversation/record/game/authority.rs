//! The recorded game's use of audiences, inputs, presence, a server's calls and judged offers.

use std::collections::VecDeque;

use vast_client::engine::Session;
use vast_core::grants::Role;
use vast_core::wire::client::Down;

use super::{Game, NAMES};
use crate::conversation::format::{Audience, Event, Op, Step, plain_message};

const GROUPS: [&str; 2] = ["red", "blue"];

#[derive(Default)]
pub(super) struct Authority {
    is_tethered: bool,
    has_begun: bool,
    unjudged: VecDeque<usize>,
    offers: usize,
}

impl Game {
    pub(super) fn hear_authority(&mut self, step: &Step) {
        let Some(authority) = &mut self.authority else { return };
        for message in step.stream.iter().filter_map(|frame| plain_message(frame)) {
            let Down::Welcome(welcome) = message else { continue };
            if std::mem::replace(&mut authority.has_begun, true) {
                continue;
            }
            authority.is_tethered = welcome.rights.is_some_and(|rights| rights.is_tethered);
            let is_server = welcome.grants.role == Role::Server;
            self.urgent
                .extend(self.dice.percent(if is_server { 80 } else { 10 }).then_some(Op::Presence));
            self.urgent.extend(self.dice.percent(40).then_some(Op::JudgeOffers));
        }
        for _ in step.events.iter().filter(|event| matches!(event, Event::Offer { .. })) {
            authority.unjudged.push_back(authority.offers);
            authority.offers += 1;
        }
    }

    pub(super) fn is_tethered(&self) -> bool {
        self.authority.as_ref().is_some_and(|authority| authority.is_tethered)
    }

    /// Whether an area follows the client. That of a tethered one nearly always does.
    pub(super) fn follows(&mut self, percent: u32) -> bool {
        self.dice.percent(if self.is_tethered() { 90 } else { percent })
    }

    /// One is given in `percent` of the calls.
    pub(super) fn audience(&mut self, percent: u32, is_for_object: bool) -> Option<Audience> {
        if self.authority.is_none() || !self.dice.percent(percent) {
            return None;
        }
        let anywhere = is_for_object && !self.is_tethered() && self.dice.percent(30);
        let (names, groups) = (self.some_of(&NAMES), self.some_of(&GROUPS));
        Some(if self.dice.percent(20) {
            Audience::All
        } else {
            Audience::Only { names, groups, anywhere }
        })
    }

    pub(super) fn controller(&mut self, percent: u32) -> Option<String> {
        let is_given = self.authority.is_some() && self.dice.percent(percent);
        is_given
            .then(|| if self.dice.percent(15) { "" } else { self.dice.one_of(NAMES) }.to_owned())
    }

    fn some_of(&mut self, names: &[&str]) -> Vec<String> {
        names.iter().rev().filter(|_| self.dice.percent(50)).map(|&name| name.to_owned()).collect()
    }

    pub(super) fn judge(&mut self) -> Option<Op> {
        let offer = self.authority.as_mut()?.unjudged.pop_front()?;
        match self.dice.int(0..=9) {
            0 => None,
            1 | 2 => Some(Op::Decline { offer, reason: self.text() }),
            _ => Some(Op::Accept { offer }),
        }
    }

    /// Now and then for an object that it does not control.
    pub(super) fn input(&mut self, session: &Session) -> Option<Op> {
        let is_careless = self.dice.percent(5);
        let is_controlled = |name: &&String| {
            is_careless || session.object(name).is_some_and(|it| it.controller() == Some(self.name))
        };
        let object =
            self.dice.pick(&self.known.iter().filter(is_controlled).collect::<Vec<_>>())?.clone();
        for _ in 0..self.dice.one_of([0, 0, 0, 4]) {
            let payload = self.text();
            self.urgent.push_back(Op::Input { object: object.clone(), payload });
        }
        let length = if self.dice.percent(4) { self.dice.one_of([500, 513]) } else { 0 };
        Some(Op::Input { object, payload: format!("{:.<length$}", self.text()) })
    }

    pub(super) fn restrict(&mut self, session: &Session) -> Option<Op> {
        let mut update = self.update(session)?;
        if let Op::Update { extras, .. } = &mut update {
            (extras.audience, extras.controller) = (self.audience(60, true), self.controller(30));
            extras.last_input = self.dice.percent(15).then(|| self.dice.int(0..=2) as u64);
        }
        Some(update)
    }

    /// A player seldom tries.
    pub(super) fn assign(&mut self, session: &Session) -> Option<Op> {
        if session.welcome()?.grants.role != Role::Server && !self.dice.percent(10) {
            return None;
        }
        let client = self.client();
        Some(match self.dice.int(0..=19) {
            0 => Op::Disconnect { client, reason: self.text() },
            1..=3 => Op::Detach { client },
            4..=11 => Op::Attach { client, object: self.own_object(session)? },
            _ => {
                Op::Group { client, add: self.some_of(&GROUPS), remove: self.some_of(&GROUPS[1..]) }
            }
        })
    }
}
