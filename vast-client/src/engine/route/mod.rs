//! Which matcher the session talks to: the first join, handoffs, liveness and resumes.

mod clock;
pub(crate) mod link;
pub(crate) mod search;

use std::time::Duration;

use bytes::Bytes;
use vast_core::error::Error;
use vast_core::io::{Address, Input, Net};
use vast_core::name::MatcherId;
use vast_core::time::Time;
use vast_core::wire::client::{Down, JoinOptions, Login, LostHome, Up, Welcome};
use vast_core::wire::control;
use vast_core::wire::revision::Revision;

use self::clock::Clock;
use self::link::{HELD_UP_BYTES, Link, next_control};
use self::search::{LoginState, Progress, Search, is_worth_retrying};
use super::config::SessionConfig;
use super::deadline::sooner;

const PING_INTERVAL: Duration = Duration::from_secs(1);
/// This long after the last ping, the next goes early with any other output, to save a packet.
const PING_PIGGYBACK_AGE: Duration = Duration::from_millis(850);
/// After this much silence pings come quickly, so that a few losses do not look like a crash.
const PROBE_AFTER: Duration = Duration::from_millis(500);
const PROBE_INTERVAL: Duration = Duration::from_millis(125);
const ANSWER_TIMEOUT_MIN: Duration = Duration::from_secs(2);
/// What is buffered from the new home, of stream and of datagrams, until the old one has ended.
const HELD_BYTES_MAX: usize = 1 << 20;

/// How long a handoff waits for the stream to the old home to empty, and how often it looks.
const SWITCH_WAIT_MAX: Duration = Duration::from_secs(3);
const SWITCH_RETRY_AFTER: Duration = Duration::from_millis(5);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Step {
    /// The handoff is given up at this time.
    Attaching(Time),
    /// Since this time the new home has been ready, while an upload to the old one goes on.
    Attached(Time),
    /// Output goes to the new home.
    Switched,
}

/// The new home, during a handoff.
#[derive(Debug)]
struct Next {
    link: Link,
    step: Step,
    datagrams: Vec<Bytes>,
    datagram_bytes: usize,
}

/// What the rest of the session must do about an input.
#[derive(Debug)]
pub(crate) enum Change {
    /// The home's stream has more to read.
    Readable,
    Joined(Box<Welcome>),
    Failed(Error),
}

#[derive(Debug)]
pub(crate) struct Route {
    /// The connection that is being read.
    pub(crate) home: Option<Link>,
    next: Option<Box<Next>>,
    search: Option<Box<Search>>,
    /// The error of a final `Closed` that was still unread when its connection was dropped.
    ending: Option<Error>,
    pub(crate) login_state: Box<LoginState>,
    pub(crate) clock: Clock,
    pinged: Time,
    is_reading: bool,
    failure_timeout: Duration,
    resume_timeout: Duration,
}

impl Route {
    pub(crate) fn new(now: Time, config: &SessionConfig) -> Self {
        let (token, name) = (config.token.clone(), config.name.clone());
        let login_state = Box::new(LoginState {
            entries: config.entries.clone(),
            preferred_entry: config.seed as usize % config.entries.len().max(1),
            login: Login { token, name, position: config.position },
            rank: None,
            options: JoinOptions { as_player: config.as_player, ..JoinOptions::default() },
            seed: config.seed,
        });
        let timeout = config.connect_timeout;
        // One server that dies in mid-answer must not use up all the time.
        let answer_timeout = (timeout / 3).max(ANSWER_TIMEOUT_MIN).min(timeout);
        Self {
            home: None,
            next: None,
            ending: None,
            search: Some(Box::new(Search::new(now, &login_state, None, answer_timeout, timeout))),
            login_state,
            clock: Clock::default(),
            pinged: Time::default(),
            is_reading: true,
            failure_timeout: timeout,
            resume_timeout: config.resume_timeout,
        }
    }

    /// The connection that output goes to.
    #[inline]
    pub(crate) fn output(&mut self) -> Option<&mut Link> {
        match &mut self.next {
            Some(next) if next.step == Step::Switched => Some(&mut next.link),
            _ => self.home.as_mut(),
        }
    }

    /// Whether there is a home, with no handoff or search under way.
    pub(crate) fn is_settled(&self) -> bool {
        self.home.is_some() && self.next.is_none() && self.search.is_none()
    }

    pub(crate) fn is_searching(&self) -> bool {
        self.search.is_some()
    }

    /// Takes any input but the home's datagrams.
    pub(crate) fn handle(&mut self, now: Time, input: Input, net: &mut dyn Net) -> Option<Change> {
        let conn = input.conn();
        if let Some(home) = self.home.as_mut().filter(|home| home.conn == conn) {
            match input {
                Input::Stream { bytes, .. } => {
                    home.heard = now;
                    home.deframer.push(&bytes);
                    return Some(Change::Readable);
                }
                Input::Side { bytes, .. } => {
                    home.heard = now;
                    return home.read_side(&bytes).err().map(Change::Failed);
                }
                Input::Closed { .. } => self.lose_home(now, net),
                _ => {}
            }
            return None;
        }
        if self.next.as_ref().is_some_and(|next| next.link.conn == conn) {
            return self.handle_next(now, input, net);
        }
        if self.home.is_some() && self.silent(now).is_none() {
            self.end_search(net);
        }
        match self.search.as_mut()?.handle(now, input, &mut self.login_state, net)? {
            Progress::Directed => self.drop_links(net),
            // A refusal, as of an expired ticket, is not the end while the silent home may recover.
            Progress::Refused(_) if self.home.is_some() => {}
            Progress::Refused(error) => return Some(Change::Failed(error)),
            Progress::Joined(link, welcome) => {
                self.search = None;
                let home = self.home.insert(*link);
                (home.heard, home.revision) = (now, Revision::agreed(welcome.revision));
                (self.is_reading, self.pinged) = (true, Time::default());
                (self.login_state.rank, self.login_state.options.lost_home) =
                    (Some(welcome.rank), None);
                self.login_state.login.name = Some(welcome.name.clone());
                self.failure_timeout = welcome.failure_timeout;
                self.clock.guess(now, welcome.now);
                return Some(Change::Joined(welcome));
            }
        }
        None
    }

    fn handle_next(&mut self, now: Time, input: Input, net: &mut dyn Net) -> Option<Change> {
        let next = self.next.as_mut()?;
        next.link.heard = now;
        let is_switched = next.step == Step::Switched;
        match input {
            Input::Datagram { bytes, .. } if next.datagram_bytes < HELD_BYTES_MAX => {
                next.datagram_bytes += bytes.len() + size_of::<Bytes>();
                next.datagrams.push(bytes);
            }
            Input::Stream { conn, bytes } => {
                next.link.deframer.push(&bytes);
                if !is_switched {
                    match next_control(&mut next.link.deframer).transpose()? {
                        Ok(Down::Attached { revision }) => {
                            next.link.revision = Revision::agreed(revision);
                            next.step = Step::Attached(now);
                        }
                        _ => self.stay(net),
                    }
                } else if next.link.deframer.pending_bytes() > HELD_BYTES_MAX {
                    net.set_reading(conn, false);
                }
            }
            Input::Side { bytes, .. } => {
                return next.link.read_side(&bytes).err().map(Change::Failed);
            }
            Input::Closed { .. } if is_switched => {
                let avoid = next.link.matcher;
                self.drop_links(net);
                self.start_search(now, avoid);
            }
            Input::Closed { .. } => self.stay(net),
            _ => {}
        }
        None
    }

    pub(crate) fn begin_handoff(
        &mut self,
        now: Time,
        matcher: MatcherId,
        address: &Address,
        token: [u8; 16],
        net: &mut dyn Net,
    ) {
        if let Some(given_up) = self.next.take_if(|next| next.step != Step::Switched) {
            net.abort(given_up.link.conn);
        }
        if self.next.is_none() {
            let attach = Up::Attach { token, revision: Some(Revision::NEWEST) };
            let link = Link::dial(now, matcher, address, &attach, net);
            let step = Step::Attaching(now + self.failure_timeout);
            self.next =
                Some(Box::new(Next { link, step, datagrams: Vec::new(), datagram_bytes: 0 }));
        }
    }

    /// Gives the handoff up, and tells the old home.
    fn stay(&mut self, net: &mut dyn Net) {
        if let (Some(next), Some(home)) = (self.next.take(), &mut self.home) {
            net.abort(next.link.conn);
            home.outbox.control(&Up::Stay);
        }
    }

    /// Whether a handoff has yet to move the output to the new home.
    #[inline]
    pub(crate) fn will_switch(&self) -> bool {
        self.next.as_ref().is_some_and(|next| next.step != Step::Switched)
    }

    /// The old home, if the new one is ready. The new one performs nothing until the old one has read its
    /// stream to the end, so an upload that is under way goes first.
    #[inline]
    pub(crate) fn ready_to_switch(&mut self, now: Time, net: &dyn Net) -> Option<&mut Link> {
        let Step::Attached(since) = self.next.as_ref()?.step else { return None };
        let is_clear = |home: &&mut Link| net.backlog_bytes(home.conn) <= HELD_UP_BYTES;
        self.home.as_mut().filter(|home| now - since >= SWITCH_WAIT_MAX || is_clear(home))
    }

    /// Ends output to the old home.
    pub(crate) fn switch(&mut self, now: Time) {
        if let (Some(next), Some(home)) = (&mut self.next, &mut self.home) {
            home.outbox.control(&Up::End);
            (next.step, next.link.heard) = (Step::Switched, now);
        }
    }

    /// On the old home's `End`: the new home, and the datagrams that it has sent so far.
    pub(crate) fn finish_handoff(
        &mut self,
        now: Time,
        net: &mut dyn Net,
    ) -> Option<(MatcherId, Vec<Bytes>)> {
        let Some(next) = self.next.take_if(|next| next.step == Step::Switched) else {
            self.lose_home(now, net);
            return None;
        };
        let (conn, matcher) = (next.link.conn, next.link.matcher);
        net.close(self.home.replace(next.link)?.conn);
        net.set_reading(conn, self.is_reading);
        Some((matcher, next.datagrams))
    }

    /// Gives the home up, and looks for another.
    pub(crate) fn lose_home(&mut self, now: Time, net: &mut dyn Net) {
        if let Some(avoid) = self.home.as_ref().map(|home| home.matcher) {
            self.drop_links(net);
            self.start_search(now, avoid);
        }
    }

    fn start_search(&mut self, now: Time, avoid: MatcherId) {
        let (answer_timeout, timeout) = (self.failure_timeout, self.resume_timeout);
        let search =
            || Box::new(Search::new(now, &self.login_state, Some(avoid), answer_timeout, timeout));
        self.search.get_or_insert_with(search);
    }

    fn end_search(&mut self, net: &mut dyn Net) {
        if let Some(mut search) = self.search.take() {
            search.abort(net);
        }
    }

    /// On `LinkDown`, which the `Join` of a resume repeats.
    pub(crate) fn note_link_down(&mut self, heard: Time) {
        self.login_state.options.lost_home =
            self.home.as_ref().map(|it| LostHome { matcher: it.matcher, heard });
    }

    fn drop_links(&mut self, net: &mut dyn Net) {
        let mut next = self.next.take().map(|next| next.link);
        // The new home of a handoff may have ended the session, as when another login took the name.
        // Resuming then would put the session's objects back in others' views.
        let close_reason = next.as_mut().and_then(Link::close_reason);
        self.ending = self.ending.take().or(close_reason.filter(|it| !is_worth_retrying(it)));
        self.home.take().into_iter().chain(next).for_each(|link| net.abort(link.conn));
    }

    pub(crate) fn close(&mut self, net: &mut dyn Net) {
        self.drop_links(net);
        self.end_search(net);
    }

    #[inline]
    pub(crate) fn is_reading(&self) -> bool {
        self.is_reading
    }

    pub(crate) fn set_reading(&mut self, now: Time, reading: bool, net: &mut dyn Net) {
        self.is_reading = reading;
        if let Some(home) = &mut self.home {
            net.set_reading(home.conn, reading);
            home.heard = now;
        }
    }

    /// Of the connections that the session depends on, the one heard longest ago.
    #[inline]
    fn quietest(&self) -> Option<&Link> {
        let home = self.home.as_ref()?;
        match &self.next {
            Some(next) if next.step == Step::Switched && next.link.heard < home.heard => {
                Some(&next.link)
            }
            _ => Some(home),
        }
    }

    /// The matcher that has been silent for the failure time-out, if any.
    #[inline]
    fn silent(&self, now: Time) -> Option<MatcherId> {
        let link = self.quietest().filter(|_| self.is_reading)?;
        (now >= link.heard + self.failure_timeout).then_some(link.matcher)
    }

    /// Moves the time-outs on by a `pause` in which this process did not run.
    pub(crate) fn skip_pause(&mut self, now: Time, pause: Duration) {
        if let Some(home) = &mut self.home {
            home.heard = now.min(home.heard + pause);
        }
        if let Some(next) = &mut self.next {
            next.link.heard = now.min(next.link.heard + pause);
            if let Step::Attaching(by) = &mut next.step {
                *by = *by + pause;
            }
        }
        if let Some(search) = &mut self.search {
            search.skip_pause(pause);
        }
    }

    /// Fails when no matcher can be found.
    #[inline]
    pub(crate) fn turn(&mut self, now: Time, net: &mut dyn Net) -> Result<(), Error> {
        if let Some(error) = self.ending.take() {
            return Err(error);
        }
        if self
            .next
            .as_ref()
            .is_some_and(|next| matches!(next.step, Step::Attaching(by) if by <= now))
        {
            self.stay(net);
        }
        match self.silent(now) {
            Some(matcher) => self.start_search(now, matcher),
            None if self.home.is_some() => self.end_search(net),
            None => {}
        }
        self.search.as_mut().map_or(Ok(()), |search| search.turn(now, &self.login_state, net))
    }

    #[inline]
    fn ping_at(&self) -> Option<Time> {
        let probe_at = (self.quietest()?.heard + PROBE_AFTER).max(self.pinged + PROBE_INTERVAL);
        Some(probe_at.min(self.pinged + PING_INTERVAL))
    }

    /// Hands the turn's output to the network, with a ping if one is due.
    #[inline]
    pub(crate) fn flush(&mut self, now: Time, net: &mut dyn Net) {
        let Some(ping_at) = self.ping_at() else { return };
        let has_output = self.output().is_some_and(|link| !link.outbox.is_empty());
        let ping = (now >= ping_at || (has_output && now >= self.pinged + PING_PIGGYBACK_AGE))
            .then(|| {
                self.pinged = now;
                self.clock.ping(now);
                control::encode(&Up::Ping { sent: now })
            });
        let next = self.next.as_mut().filter(|next| next.step == Step::Switched);
        // If our `End` is lost, the old home goes on serving us until it has been sent again.
        if let (Some(next), Some(home)) = (&next, &mut self.home)
            && home.revision >= Revision::SECOND
        {
            home.outbox.copy_datagrams(&next.link.outbox);
        }
        for link in self.home.iter_mut().chain(next.map(|next| &mut next.link)) {
            if let Some(ping) = &ping {
                link.outbox.unreliable(ping);
            }
            link.flush(net);
        }
    }

    #[inline]
    pub(crate) fn deadline(&self, now: Time) -> Option<Time> {
        let watch = match &self.search {
            Some(search) => Some(search.deadline()),
            None if self.is_reading => {
                self.quietest().map(|link| link.heard + self.failure_timeout)
            }
            None => None,
        };
        let handoff = self.next.as_ref().and_then(|next| match next.step {
            Step::Attaching(by) => Some(by),
            Step::Attached(_) => Some(now + SWITCH_RETRY_AFTER),
            Step::Switched => None,
        });
        sooner(sooner(watch, self.ping_at()), handoff)
    }
}
