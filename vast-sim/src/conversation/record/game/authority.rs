//! What a recorded game keeps and decides if it uses audiences, presence and judged offers.

use std::collections::VecDeque;

use vast_core::grants::Role;
use vast_core::wire::client::Down;

use crate::conversation::format::{Audience, Event, Op, Step, plain_message};
use crate::dice::Dice;

const GROUPS: [&str; 2] = ["red", "blue"];

#[derive(Default)]
pub(super) struct Authority {
    pub(super) is_tethered: bool,
    has_begun: bool,
    pub(super) unjudged: VecDeque<usize>,
    offers: usize,
}

impl Authority {
    /// Gives the calls that the game makes at once.
    pub(super) fn hear(&mut self, step: &Step, dice: &mut Dice) -> Vec<Op> {
        let mut calls = Vec::new();
        for message in step.stream.iter().filter_map(|frame| plain_message(frame)) {
            let Down::Welcome(welcome) = message else { continue };
            if std::mem::replace(&mut self.has_begun, true) {
                continue;
            }
            self.is_tethered = welcome.rights.is_some_and(|rights| rights.is_tethered);
            let is_server = welcome.grants.role == Role::Server;
            calls.extend(dice.percent(if is_server { 80 } else { 10 }).then_some(Op::Presence));
            calls.extend(dice.percent(40).then_some(Op::JudgeOffers));
        }
        for _ in step.events.iter().filter(|event| matches!(event, Event::Offer { .. })) {
            self.unjudged.push_back(self.offers);
            self.offers += 1;
        }
        calls
    }

    pub(super) fn audience(
        &self,
        names: &[&str],
        is_for_object: bool,
        dice: &mut Dice,
    ) -> Audience {
        let anywhere = is_for_object && !self.is_tethered && dice.percent(30);
        let (names, groups) = (some_of(names, dice), some_of(&GROUPS, dice));
        if dice.percent(20) { Audience::All } else { Audience::Only { names, groups, anywhere } }
    }
}

pub(super) fn regroup(client: String, dice: &mut Dice) -> Op {
    Op::Group { client, add: some_of(&GROUPS, dice), remove: some_of(&GROUPS[1..], dice) }
}

fn some_of(names: &[&str], dice: &mut Dice) -> Vec<String> {
    names.iter().rev().filter(|_| dice.percent(50)).map(|&name| name.to_owned()).collect()
}
