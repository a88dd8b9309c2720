//! What a watcher sees of objects: the grammar, the reasons, the events, and the truth at rest.

use std::collections::BTreeMap;
use std::time::Duration;

use super::{Violation, require, violation};
use crate::history::{
    ClientLog, EVENTS_KEPT, History, Interest, Moment, ObjectLog, Seen, Sight, Sighted, Subject,
    Write, payload,
};
use crate::oracle::{Figure, Spot};

/// Longer than news of a removal takes without a fault.
const NEWS_DELAY_MAX: Duration = Duration::from_secs(3);

/// What a watcher last knew under one name.
#[derive(Clone, Copy, Debug)]
struct Known {
    object: usize,
    version: u64,
    /// The first write that fits what was seen.
    write: usize,
    entered: Moment,
    is_in_view: bool,
    /// It left while it was certainly watched, so the watcher knows that it is gone.
    is_gone: bool,
    next_event: Option<u64>,
}

struct Watcher<'a> {
    history: &'a History,
    client: &'a ClientLog,
    known: BTreeMap<&'a str, Known>,
}

/// Returns how many objects had to be in view, over all still moments.
pub(super) fn check(history: &History, client: &ClientLog) -> Result<usize, Violation> {
    let mut watcher = Watcher { history, client, known: BTreeMap::new() };
    let mut sights = client.sights.iter().peekable();
    let mut in_view = 0;
    for &still in history.stills.iter().chain([&Moment::NEVER]) {
        while let Some(sight) = sights.next_if(|sight| sight.moment < still) {
            watcher.see(sight).map_err(|Violation { promise, detail }| {
                let (who, known) = (client.id, watcher.known.get(&*sight.object));
                Violation {
                    promise,
                    detail: format!("{detail}: {who:?} got {sight:?} after {known:?}"),
                }
            })?;
        }
        if client.ready < still && still < client.ended() {
            in_view += watcher.compare_with_truth(still)?;
        }
    }
    Ok(in_view)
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
            (Sighted::Leave, Some(known)) => {
                let is_gone = self.was_certainly_watched(known, now);
                let has_reason =
                    !is_gone || self.history.end_of(&self.history.objects[known.object]) < now;
                require!(has_reason, Steady, "it left from inside a watch");
                Known { is_in_view: false, is_gone, ..known }
            }
            (Sighted::Event { number, payload }, Some(known)) => {
                let is_true = payload::read(payload) == Some((known.object, *number as usize));
                require!(is_true, Events, "not the event of that number");
                let follows = known.next_event.is_none_or(|next| next == *number);
                require!(follows, Events, "an event was repeated, or skipped without a word");
                Known { next_event: Some(number + 1), ..known }
            }
            (Sighted::Skipped(numbers), Some(known)) => {
                let object = &self.history.objects[known.object];
                let counts = object.counts.iter().filter(|(moment, _)| *moment < now);
                let emitted = counts.map(|(_, count)| *count as u64).max().unwrap_or(0);
                let have_fallen_out = numbers.end + u64::from(EVENTS_KEPT) <= emitted;
                let follows = known.next_event.is_none_or(|next| next == numbers.start);
                require!(follows && have_fallen_out, Events, "{emitted} events were emitted");
                Known { next_event: Some(numbers.end), ..known }
            }
        };
        self.known.insert(&sight.object, known);
        Ok(())
    }

    fn enter(&self, sight: &Sight, seen: &Seen, before: Option<Known>) -> Result<Known, Violation> {
        let (now, (index, write)) = (sight.moment, self.identify(sight, seen, 0)?);
        let object = &self.history.objects[index];
        require!(object.game == self.client.game, Exact, "it belongs to another game");
        let is_watched = self.client.interests_possible(now, now).any(|watch| {
            let offsets =
                self.client.offsets(watch, self.client.confirmed_by(Moment::default()), now);
            let is_inside = |by: Spot| {
                object.writes_before(now).iter().any(|write| covers(watch, by, true, write))
            };
            has_type(watch, object) && offsets.into_iter().any(is_inside)
        });
        require!(is_watched, Steady, "it entered, but never was in a watch");

        let end = self.history.end_of(object);
        if let Some(before) = before.filter(|before| before.object == index && before.is_gone) {
            return Err(violation!(Steady, "it came back from the dead of {:?}", before.entered));
        }
        let is_late = now.at.saturating_sub(end.at) > NEWS_DELAY_MAX;
        require!(!is_late || self.history.is_troubled(end, now), Steady, "it ended at {end:?}");
        let (version, entered) = (seen.version, now);
        let next_event =
            before.filter(|before| before.object == index).and_then(|before| before.next_event);
        Ok(Known {
            object: index,
            version,
            write,
            entered,
            is_in_view: true,
            is_gone: false,
            next_event,
        })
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
            let fits = |write: &Write| write.state == state && seen.at == write.at.into();
            let write = object.writes_before(sight.moment).iter().skip(from).position(fits)?;
            (object.name == sight.object).then_some((index, from + write))
        });
        found.ok_or_else(|| violation!(Grammar, "a state that was never written, or an older one"))
    }

    /// Whether nothing but the object's end explains that it left at `now`.
    fn was_certainly_watched(&self, known: Known, now: Moment) -> bool {
        let object = &self.history.objects[known.object];
        let writes = &object.writes_before(now)[known.write..];
        // To its matcher, a client manages a gift before it is told so.
        let has_managed =
            object.managers[0].1 == self.client.id || object.offered.contains(&self.client.id);
        let holds = |watch: &Interest| {
            // A margin holds only what has been inside, which the watcher cannot tell.
            let mut offsets = self.client.offsets(watch, self.client.confirmed_by(now), now);
            has_type(watch, object)
                && (watch.echo || !has_managed)
                && offsets.all(|by| writes.iter().all(|write| covers(watch, by, false, write)))
        };
        now < self.client.ended()
            && !self.history.is_troubled(writes[0].moment.min(now), now)
            && self.client.interests_throughout(now, now).any(holds)
    }

    fn compare_with_truth(&self, now: Moment) -> Result<usize, Violation> {
        let mut count = 0;
        for (index, object) in self.history.objects.iter().enumerate() {
            let Some(truth) = object.writes_before(now).last() else { continue };
            let exists = object.game == self.client.game && now < self.history.end_of(object);
            let is_watched = |with_margin: bool| {
                let mut watches = self.client.interests_throughout(now, now);
                exists
                    && watches.any(|watch| {
                        has_type(watch, object)
                            && (watch.echo || object.manager_at(now) != self.client.id)
                            && self
                                .client
                                .offsets(watch, now, now)
                                .all(|by| covers(watch, by, with_margin, truth))
                    })
            };
            let known = self.known.get(&*object.name);
            let what = || {
                let (who, name, end) = (self.client.id, &object.name, self.history.end_of(object));
                format!(
                    "at {now:?} {who:?} has {name} as {known:?}; it is object {index}, {truth:?}, ending {end:?}"
                )
            };
            let Some(known) = known.filter(|known| known.object == index && known.is_in_view)
            else {
                require!(!is_watched(false), Converge, "missing: {}", what());
                continue;
            };
            count += 1;
            require!(is_watched(true), Converge, "a ghost: {}", what());
            let seen = object.writes[known.write];
            require!(
                (seen.at, seen.state) == (truth.at, truth.state),
                Converge,
                "stale: {}",
                what()
            );
            let emitted = object.events.partition_point(|&event| event < now);
            let is_owed = emitted > 0 && object.events[emitted - 1] > known.entered;
            let has_last = known.next_event >= Some(emitted as u64);
            require!(!is_owed || has_last, Events, "{emitted} events were emitted: {}", what());
        }
        Ok(count)
    }
}

fn has_type(watch: &Interest, object: &ObjectLog) -> bool {
    matches!(&watch.subject, Subject::Objects { kinds, .. }
        if kinds.is_empty() || kinds.contains(&object.kind))
}

fn covers(watch: &Interest, by: Spot, with_margin: bool, write: &Write) -> bool {
    let margin = match watch.subject {
        Subject::Objects { leave_margin, .. } if with_margin => leave_margin,
        _ => 0,
    };
    watch.figure.meets(by, margin, &Figure::Point(write.at))
}
