//! A small cluster in virtual time, of which some nodes run and the others are played from a tape.
//!
//! A seed is the recording of a scene in which all ran. So it holds a valid conversation, down to
//! the tokens and serial numbers, and each mutation meets a state machine in the middle of its work.

mod scenes;
pub(crate) mod tape;
mod tokens;
pub(crate) mod wires;

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use vast_client::Event;
use vast_client::engine::{Session, SessionConfig};
use vast_core::error::Error;
use vast_core::geometry::Point;
use vast_core::io::Node;
use vast_core::name::MatcherId;
use vast_core::time::Time;
use vast_core::wire::cluster::Contact;
use vast_entry::{Entry, EntrySettings};
use vast_matcher::{Matcher, MatcherSettings, Placement};

use self::tape::{Act, Route, Step};
use self::tokens::Tokens;
use self::wires::{NODES, Wires, address};

const ENTRY: usize = 0;
const ANN: usize = 4;
const BOB: usize = 5;
const CAT: usize = 6;

pub(crate) const SHORT_BEAT: Duration = Duration::from_millis(5);
/// Short enough for heartbeats to keep a link up.
const LONG_BEAT: Duration = Duration::from_millis(200);
const BEATS_MAX: usize = 1000;

/// Every step of each scene.
pub(crate) static RECORDINGS: LazyLock<Vec<Vec<Step>>> =
    LazyLock::new(|| (0..scenes::SCENES).map(record).collect());

/// The steps that have a body, for the mutator to borrow.
pub(crate) static DONORS: LazyLock<Vec<Step>> = LazyLock::new(|| {
    RECORDINGS.iter().flatten().filter(|step| !step.body.is_empty()).cloned().collect()
});

fn record(scene: u8) -> Vec<Step> {
    let mut cluster = Cluster::new(scene, [true; NODES]);
    cluster.wires.recording = Some(Vec::new());
    for _ in 0..scenes::BEATS {
        cluster.beat(SHORT_BEAT);
        cluster.wires.recording.get_or_insert_default().push(wait());
    }
    let handoffs: u64 = cluster.matchers().map(|m| m.report().counters.handoffs_in).sum();
    let is_balanced = matches!(cluster.actor(ENTRY), Some((Actor::Entry(entry), _)) if entry.counters().spares_placed > 0);
    assert!(handoffs > 0 || is_balanced, "scene {scene} gets to neither a handoff nor a spare");
    cluster.wires.recording.unwrap_or_default()
}

fn wait() -> Step {
    Step { act: Act::Wait, route: 1, body: Vec::new() }
}

/// The part of a recording that reaches the nodes that run from those that do not.
pub(crate) fn excerpt(recording: &[Step], runs: [bool; NODES]) -> Vec<Step> {
    let mut steps: Vec<Step> = Vec::new();
    for step in recording {
        let Route { from, to, .. } = step.route.into();
        match (step.act, steps.last_mut()) {
            (Act::Wait, Some(Step { act: Act::Wait, route: beats @ ..=254, .. })) => *beats += 1,
            (Act::Wait, _) => steps.push(wait()),
            _ if !runs[from] && runs[to] => steps.push(step.clone()),
            _ => {}
        }
    }
    steps
}

pub(crate) enum Actor {
    Entry(Box<Entry>),
    Matcher(Box<Matcher>),
    Client(Box<Session>),
}

impl Actor {
    fn node(&mut self) -> &mut dyn Node {
        match self {
            Self::Entry(entry) => &mut **entry,
            Self::Matcher(matcher) => &mut **matcher,
            Self::Client(session) => &mut **session,
        }
    }
}

pub(crate) struct Cluster {
    scene: u8,
    runs: [bool; NODES],
    actors: [Option<Actor>; NODES],
    /// Has had input or a call since its last turn.
    is_stirred: [bool; NODES],
    wires: Wires,
    now: Time,
    beats: usize,
}

impl Cluster {
    pub(crate) fn new(scene: u8, runs: [bool; NODES]) -> Self {
        Self {
            scene: scene % scenes::SCENES,
            runs,
            actors: Default::default(),
            is_stirred: [false; NODES],
            wires: Wires::default(),
            now: Time::from_micros(1 << 50),
            beats: 0,
        }
    }

    /// Plays the steps of the nodes that do not run.
    pub(crate) fn replay(&mut self, tape: &[u8]) {
        // A step follows the beat in which it was recorded, and precedes the next.
        self.beat(SHORT_BEAT);
        for step in tape::read(tape) {
            let length = match step.act {
                Act::Wait => SHORT_BEAT,
                Act::Sleep => LONG_BEAT,
                _ if self.runs[Route::from(step.route).from] => continue,
                _ => {
                    self.wires.perform(&step);
                    continue;
                }
            };
            let beats = usize::from(step.route).min(BEATS_MAX.saturating_sub(self.beats));
            (0..beats).for_each(|_| self.beat(length));
        }
    }

    pub(crate) fn beat(&mut self, length: Duration) {
        let landed = self.wires.land();
        self.now = self.now + length;
        scenes::cue(self, self.scene, self.beats);
        self.beats += 1;
        for (end, input) in landed {
            let Some((node, input)) = self.wires.admit(end, input) else { continue };
            if let Some(actor) = &mut self.actors[node] {
                (self.wires.caller, self.is_stirred[node]) = (node, true);
                actor.node().handle(self.now, input, &mut self.wires);
            }
        }
        for (node, actor) in self.actors.iter_mut().enumerate() {
            let Some(actor) = actor else { continue };
            let is_due = actor.node().deadline().is_some_and(|at| at <= self.now);
            if std::mem::take(&mut self.is_stirred[node]) || is_due {
                self.wires.caller = node;
                actor.node().turn(self.now, &mut self.wires);
                if let Actor::Client(session) = actor {
                    self.is_stirred[node] = poll(session);
                }
            }
        }
    }

    pub(crate) fn matchers(&self) -> impl Iterator<Item = &Matcher> {
        self.actors.iter().filter_map(|actor| match actor {
            Some(Actor::Matcher(matcher)) => Some(&**matcher),
            _ => None,
        })
    }

    /// A node that runs, and the time.
    pub(crate) fn actor(&mut self, node: usize) -> Option<(&mut Actor, Time)> {
        Some((self.actors[node].as_mut()?, self.now))
    }

    /// Makes a call of the game's, which a spoilt session may refuse.
    fn play(&mut self, node: usize, call: fn(&mut Session, Time) -> Result<(), Error>) {
        if let Some(Actor::Client(session)) = &mut self.actors[node] {
            let result = call(session, self.now);
            assert!(result.is_ok() || self.wires.recording.is_none(), "{result:?}");
            self.is_stirred[node] = true;
        }
    }

    fn start(&mut self, node: usize, make: impl FnOnce(Time, Arc<Tokens>) -> Actor) {
        if self.runs[node] {
            let tokens = Arc::new(Tokens(((node as u64) << 32).into()));
            (self.actors[node], self.is_stirred[node]) = (Some(make(self.now, tokens)), true);
        }
    }

    fn start_entry(&mut self, is_touchy: bool) {
        let mut settings = EntrySettings { warm_up: Duration::ZERO, ..Default::default() };
        if is_touchy {
            (settings.busy_clients, settings.calm) = (1, Duration::from_millis(500));
        }
        self.start(ENTRY, |now, tokens| Actor::Entry(Entry::new(now, 1, settings, tokens).into()));
    }

    fn start_matcher(&mut self, node: usize, placement: Placement) {
        let me = Contact { id: MatcherId(node as u64), address: address(node) };
        let (entries, settings) = (vec![address(ENTRY)], MatcherSettings::default());
        self.start(node, |now, tokens| {
            Actor::Matcher(Matcher::new(now, me, entries, placement, settings, tokens).into())
        });
    }

    pub(crate) fn start_client(&mut self, node: usize, token: &str, name: &str, position: Point) {
        let (entries, name) = (vec![address(ENTRY)], Some(scenes::name(name)));
        let config =
            SessionConfig { entries, token: token.into(), name, position, ..Default::default() };
        self.start(node, |now, _| Actor::Client(Session::new(now, config).into()));
    }
}

/// Polls as a game does. True if it has answered something.
fn poll(session: &mut Session) -> bool {
    let mut has_answered = false;
    while let Some(event) = session.poll_event() {
        if let Event::Interaction(interaction) = event {
            has_answered |= session.answer(&interaction, Ok(b"done")).is_ok();
        }
    }
    while session.poll_completion().is_some() {}
    has_answered
}
