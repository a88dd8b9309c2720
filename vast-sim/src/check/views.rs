//! What a watcher sees of objects: the grammar, the events, the reasons, the order, the delays, and the
//! truth at rest.

mod known;
mod motion;
mod order;
mod reasons;
mod rest;
mod trails;
mod viewpoints;
mod watched;

use std::collections::BTreeMap;

use known::Known;
use reasons::Reasons;
use trails::Trails;

use super::reach::Reach;
use crate::history::{
    ClientLog, EVENTS_KEPT, History, Moment, Seen, Sight, Sighted, form, payload,
};
use crate::tally::Tally;
use crate::violation::{Violation, require, violation};

struct Watcher<'a> {
    history: &'a History,
    client: &'a ClientLog,
    reasons: Reasons<'a>,
    known: BTreeMap<&'a str, Known>,
    in_view: usize,
    trails: Trails,
}

pub(super) fn check(
    history: &History,
    reach: &Reach<'_>,
    client: &ClientLog,
    tally: &mut Tally,
) -> Result<(), Violation> {
    let reasons = Reasons::new(history, reach, client);
    let (known, trails) = Default::default();
    let mut watcher = Watcher { history, client, reasons, known, in_view: 0, trails };
    let mut sights = client.sights.iter().peekable();
    for &rest in history.rests.iter().chain([&Moment::NEVER]) {
        while let Some(sight) = sights.next_if(|sight| sight.moment < rest) {
            watcher.see(sight).map_err(|Violation { promise, detail }| {
                let (who, known) = (client.id, watcher.known.get(&*sight.object));
                Violation {
                    promise,
                    detail: format!("{detail}: {who:?} got {sight:?} after {known:?}"),
                }
            })?;
        }
        if client.ready < rest && rest < client.ended() {
            tally.in_view += rest::compare_with_truth(history, client, &watcher.known, rest)?;
        }
    }
    order::check(history, reach, client, &watcher.trails, tally)?;
    motion::check(history, reach, client, &watcher.trails, tally)?;
    watched::check(history, reach, client, &watcher.trails)
}

impl<'a> Watcher<'a> {
    fn see(&mut self, sight: &'a Sight) -> Result<(), Violation> {
        let (now, before) = (sight.moment, self.known.get(&*sight.object).copied());
        let known = match (&sight.what, before.filter(|known| known.is_in_view)) {
            (Sighted::Enter(seen), None) => self.enter(sight, seen, before)?,
            (Sighted::Enter(_), Some(_)) => return Err(violation!(Grammar, "a second enter")),
            (_, None) => return Err(violation!(Grammar, "it is not in view")),
            (Sighted::Update(seen), Some(known)) => {
                require!(seen.version > known.version, Grammar, "the version did not rise");
                let (object, write) = self.identify(sight, seen, known.write)?;
                require!(object == known.object, Grammar, "an update from another life");
                Known { version: seen.version, write, ..known }
            }
            (&Sighted::Leave { removed }, Some(known)) => {
                let is_gone = self.reasons.check_leave(known, removed, now)?;
                Known { is_in_view: false, is_gone, changed: now, ..known }
            }
            (Sighted::Event { number, payload }, Some(known)) => {
                let emits = &self.history.objects[known.object].emits;
                let emit =
                    payload::read(payload).filter(|read| read.0 == known.object).map(|read| read.1);
                let is_true = emit
                    .and_then(|emit| emits.get(emit))
                    .is_some_and(|emit| emit.number == *number);
                require!(is_true, Events, "not the event of that number");
                let follows = known.next_event.is_none_or(|next| next == *number);
                require!(follows, Events, "an event was repeated, or skipped without a word");
                Known { next_event: Some(number + 1), last_emit: emit, ..known }
            }
            (Sighted::Skipped(numbers), Some(known)) => {
                let object = &self.history.objects[known.object];
                let counts = object
                    .emits
                    .iter()
                    .filter(|emit| emit.moment < now)
                    .map(|emit| emit.number + 1);
                let emitted = counts.max().unwrap_or(0);
                let have_fallen_out = numbers.end + u64::from(EVENTS_KEPT) <= emitted
                    || object.jumps.iter().any(|jump| jump.1 == numbers.end);
                let follows = known.next_event.is_none_or(|next| next == numbers.start);
                require!(follows && have_fallen_out, Events, "{emitted} events were emitted");
                Known { next_event: Some(numbers.end), ..known }
            }
        };
        self.in_view += usize::from(known.is_in_view);
        self.in_view -= usize::from(before.is_some_and(|before| before.is_in_view));
        self.known.insert(&sight.object, known);
        self.trails.push(now, known);
        Ok(())
    }

    fn enter(&self, sight: &Sight, seen: &Seen, before: Option<Known>) -> Result<Known, Violation> {
        let (now, (object, write)) = (sight.moment, self.identify(sight, seen, 0)?);
        let game = self.history.objects[object].game;
        require!(game == self.client.game, Exact, "it belongs to another game");
        let before = before.filter(|before| before.object == object);
        require!(!before.is_some_and(|it| it.is_gone), Steady, "it came back after it had ended");
        let known = Known {
            object,
            version: seen.version,
            write,
            changed: now,
            is_in_view: true,
            is_gone: false,
            next_event: before.and_then(|before| before.next_event),
            last_emit: before.and_then(|before| before.last_emit),
        };
        self.reasons.check_enter(known, before.map(|before| before.changed), self.in_view)?;
        Ok(known)
    }

    /// The object, and the first of its writes from `from` on, that `seen` shows.
    fn identify(
        &self,
        sight: &Sight,
        seen: &Seen,
        from: usize,
    ) -> Result<(usize, usize), Violation> {
        let found = payload::read(&seen.state).and_then(|(index, state)| {
            let object = self.history.objects.get(index)?;
            let mut writes = object.writes_before(sight.moment).iter().skip(from);
            let write = writes.position(|write| {
                write.state == state
                    && seen.at == write.at.into()
                    && form::is_its_rotation(index, write.at, seen.rotation)
            })?;
            (object.name == sight.object).then_some((index, from + write))
        });
        found.ok_or_else(|| violation!(Grammar, "a state that was never written, or an older one"))
    }
}
