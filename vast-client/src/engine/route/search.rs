//! Finding a matcher: ask the entry servers, then join the one that they name.

use std::time::Duration;

use vast_core::error::{Error, ErrorKind};
use vast_core::io::{Address, ConnId, Input, Net, Protocol};
use vast_core::name::MatcherId;
use vast_core::time::Time;
use vast_core::wire::client::{Down, JoinOptions, Login, Rank, Up, Welcome};
use vast_core::wire::control;
use vast_core::wire::frame::Deframer;
use vast_core::wire::revision::Revision;

use super::link::{Link, next_control};

/// The head start of one entry server over the next.
const STAGGER: Duration = Duration::from_millis(250);
const BACK_OFF_MIN: Duration = Duration::from_millis(50);
const BACK_OFF_MAX: Duration = Duration::from_secs(1);
/// Before its `Welcome`, a matcher may have to wait for a dead one that held the name to time out.
const WELCOME_WAIT: Duration = Duration::from_secs(5);

/// What the session keeps from one search to the next.
#[derive(Debug)]
pub(crate) struct LoginState {
    pub(crate) entries: Vec<Address>,
    /// The entry server to ask first: the last that answered.
    pub(crate) preferred_entry: usize,
    pub(crate) login: Login,
    pub(crate) rank: Option<Rank>,
    pub(crate) options: JoinOptions,
    pub(crate) seed: u64,
}

/// A `Locate` that an entry server has yet to answer.
#[derive(Debug)]
struct Query {
    conn: ConnId,
    entry: usize,
    deframer: Deframer,
    until: Time,
}

#[derive(Debug)]
struct Joining {
    link: Link,
    address: Address,
    until: Time,
}

#[derive(Debug)]
pub(crate) enum Progress {
    /// An entry server has named a matcher, and the join is on its way.
    Directed,
    Joined(Box<Link>, Box<Welcome>),
    /// A server said no, and would say so again.
    Refused(Error),
}

#[derive(Debug)]
pub(crate) struct Search {
    avoid: Option<MatcherId>,
    queries: Vec<Query>,
    joining: Option<Joining>,
    next_entry: usize,
    ask_at: Time,
    failures: u32,
    /// How long one server may stay silent.
    answer_timeout: Duration,
    timeout: Duration,
    give_up_at: Time,
    was_directed: bool,
    /// The last refusal or failure, which is reported if the time runs out.
    error: Option<Error>,
    dial_problem: Option<String>,
}

impl Search {
    pub(crate) fn new(
        now: Time,
        login_state: &LoginState,
        avoid: Option<MatcherId>,
        answer_timeout: Duration,
        timeout: Duration,
    ) -> Self {
        Self {
            avoid,
            queries: Vec::new(),
            joining: None,
            next_entry: login_state.preferred_entry,
            ask_at: now,
            failures: 0,
            answer_timeout,
            timeout,
            give_up_at: now + timeout,
            was_directed: false,
            error: None,
            dial_problem: None,
        }
    }

    pub(crate) fn handle(
        &mut self,
        now: Time,
        input: Input,
        login_state: &mut LoginState,
        net: &mut dyn Net,
    ) -> Option<Progress> {
        let joining = self.joining.as_mut();
        match (input, joining) {
            (Input::Connected { conn }, Some(joining)) if joining.link.conn == conn => {
                joining.until = now + WELCOME_WAIT.max(self.answer_timeout);
            }
            (Input::Stream { conn, bytes }, Some(joining)) if joining.link.conn == conn => {
                joining.link.deframer.push(&bytes);
                return self.read_matcher(now, login_state, net);
            }
            // Pieces overtake a `Welcome` whose packet is lost.
            (Input::Side { conn, bytes }, Some(joining)) if joining.link.conn == conn => {
                return joining.link.read_side(&bytes).err().map(Progress::Refused);
            }
            (Input::Closed { conn, reason }, Some(joining)) if joining.link.conn == conn => {
                let message = format!("cannot join the matcher at {}: {reason}", joining.address);
                self.fail_join(now, Error::new(ErrorKind::Unavailable, message), login_state, net);
            }
            (Input::Stream { conn, bytes }, _) => {
                let index = self.queries.iter().position(|query| query.conn == conn)?;
                self.queries[index].deframer.push(&bytes);
                return self.read_entry(now, index, login_state, net);
            }
            (Input::Closed { conn, reason }, _) => {
                let index = self.queries.iter().position(|query| query.conn == conn)?;
                self.queries.remove(index);
                self.dial_problem = Some(reason);
                self.back_off(now, login_state);
            }
            _ => {}
        }
        None
    }

    fn read_entry(
        &mut self,
        now: Time,
        index: usize,
        login_state: &mut LoginState,
        net: &mut dyn Net,
    ) -> Option<Progress> {
        let error = loop {
            match next_control(&mut self.queries[index].deframer).transpose()? {
                Ok(Down::Go { matcher, address }) => {
                    login_state.preferred_entry = self.queries[index].entry;
                    self.join(now, matcher, address, login_state, net);
                    return Some(Progress::Directed);
                }
                Ok(Down::Queued { wait }) => {
                    let until = now + wait + self.answer_timeout;
                    self.queries[index].until = until;
                    self.give_up_at = self.give_up_at.max(until);
                    // Asking other entry servers meanwhile would only queue the client twice.
                    self.ask_at = until;
                    let message = "the cluster is full, and no room came free; try again later";
                    self.error = Some(Error::new(ErrorKind::Full, message));
                }
                Ok(Down::Closed { error }) | Err(error) => break error,
                Ok(_) => {}
            }
        };
        net.abort(self.queries.remove(index).conn);
        self.back_off(now, login_state);
        self.error = Some(error.clone());
        (error.kind() != ErrorKind::Unavailable).then_some(Progress::Refused(error))
    }

    fn join(
        &mut self,
        now: Time,
        matcher: MatcherId,
        address: Address,
        login_state: &mut LoginState,
        net: &mut dyn Net,
    ) {
        self.abort(net);
        if let Some(rank) = &mut login_state.rank {
            rank.resumes = rank.resumes.saturating_add(1);
        }
        let join = Up::Join {
            login: login_state.login.clone(),
            resume: login_state.rank,
            revision: Some(Revision::NEWEST),
            options: Some(login_state.options.clone()).filter(|it| *it != JoinOptions::default()),
        };
        let link = Link::dial(now, matcher, &address, &join, net);
        self.joining = Some(Joining { link, address, until: now + self.answer_timeout });
        if !std::mem::replace(&mut self.was_directed, true) {
            // Room to try a second matcher, if the first is dead.
            self.give_up_at = self.give_up_at.max(now + self.answer_timeout + WELCOME_WAIT);
        }
    }

    fn read_matcher(
        &mut self,
        now: Time,
        login_state: &LoginState,
        net: &mut dyn Net,
    ) -> Option<Progress> {
        loop {
            match next_control(&mut self.joining.as_mut()?.link.deframer).transpose()? {
                Ok(Down::Welcome(welcome)) => {
                    return Some(Progress::Joined(Box::new(self.joining.take()?.link), welcome));
                }
                Ok(Down::Closed { error }) | Err(error) => {
                    let is_final = !is_worth_retrying(&error);
                    self.fail_join(now, error.clone(), login_state, net);
                    return is_final.then_some(Progress::Refused(error));
                }
                Ok(_) => {}
            }
        }
    }

    fn fail_join(&mut self, now: Time, error: Error, login_state: &LoginState, net: &mut dyn Net) {
        self.avoid = self.joining.as_ref().map(|joining| joining.link.matcher);
        self.abort(net);
        self.error = Some(error);
        self.next_entry = login_state.preferred_entry;
        self.back_off(now, login_state);
    }

    fn back_off(&mut self, now: Time, login_state: &LoginState) {
        let wait = (BACK_OFF_MIN * (1 << self.failures.min(8))).min(BACK_OFF_MAX);
        self.failures += 1;
        // The clients of a dead matcher must not all return in the same instant.
        let spread =
            (login_state.seed ^ u64::from(self.failures)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        self.ask_at = now + wait / 2 + wait * (spread >> 56) as u32 / 512;
    }

    /// Fails when the time is up.
    pub(crate) fn turn(
        &mut self,
        now: Time,
        login_state: &LoginState,
        net: &mut dyn Net,
    ) -> Result<(), Error> {
        if let Some(joining) = self.joining.as_ref().filter(|joining| joining.until <= now) {
            let message = format!(
                "the matcher at {} did not answer; is that address reachable, and UDP open there?",
                joining.address
            );
            self.fail_join(now, Error::new(ErrorKind::Unavailable, message), login_state, net);
        }
        if now >= self.give_up_at {
            return Err(self.error.take().unwrap_or_else(|| self.silence(login_state)));
        }
        for query in self.queries.extract_if(.., |query| query.until <= now) {
            net.abort(query.conn);
        }
        if self.joining.is_none() && now >= self.ask_at {
            self.ask_at = now + STAGGER;
            self.ask(now, login_state, net);
        }
        Ok(())
    }

    fn ask(&mut self, now: Time, login_state: &LoginState, net: &mut dyn Net) {
        let count = login_state.entries.len();
        let is_free = |entry: &usize| self.queries.iter().all(|asked| asked.entry != *entry);
        let mut entries = (0..count).map(|step| (self.next_entry + step) % count);
        let Some(entry) = entries.find(is_free) else { return };
        self.next_entry = entry + 1;
        let conn = net.dial(&login_state.entries[entry], Protocol::Client);
        let locate = Up::Locate { login: login_state.login.clone(), avoid: self.avoid };
        net.write(conn, &control::encode(&locate));
        let (deframer, until) = (Deframer::default(), now + self.answer_timeout);
        self.queries.push(Query { conn, entry, deframer, until });
    }

    fn silence(&self, login_state: &LoginState) -> Error {
        let entries: Vec<_> = login_state.entries.iter().map(Address::as_str).collect();
        let (entries, seconds) = (entries.join(" or "), self.timeout.as_secs_f64());
        let problem = self.dial_problem.as_ref().map(|problem| format!(" ({problem})"));
        let message = format!(
            "no entry server answered at {entries} within {seconds} s{}; is UDP open on that port?",
            problem.unwrap_or_default()
        );
        Error::new(ErrorKind::Unavailable, message)
    }

    /// Moves the time-outs on by a `pause` in which this process did not run.
    pub(crate) fn skip_pause(&mut self, pause: Duration) {
        self.give_up_at = self.give_up_at + pause;
        let queries = self.queries.iter_mut().map(|query| &mut query.until);
        for until in queries.chain(self.joining.as_mut().map(|joining| &mut joining.until)) {
            *until = *until + pause;
        }
    }

    pub(crate) fn deadline(&self) -> Time {
        let step = self.joining.as_ref().map_or(self.ask_at, |joining| joining.until);
        let queries = self.queries.iter().map(|query| query.until);
        queries.fold(step.min(self.give_up_at), Time::min)
    }

    pub(crate) fn abort(&mut self, net: &mut dyn Net) {
        self.queries.drain(..).for_each(|query| net.abort(query.conn));
        if let Some(joining) = self.joining.take() {
            net.abort(joining.link.conn);
        }
    }
}

/// Whether another matcher might accept a session that one has closed with `error`.
pub(crate) fn is_worth_retrying(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::Unavailable | ErrorKind::Full)
}
