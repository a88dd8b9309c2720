//! Finding a matcher: ask the entry servers, then join the one that they name.

use std::time::Duration;

use vast_core::error::{Error, ErrorKind};
use vast_core::io::{Address, ConnId, Input, Net, Protocol};
use vast_core::name::MatcherId;
use vast_core::time::Time;
use vast_core::wire::client::{Down, Login, Rank, Up, Welcome};
use vast_core::wire::control;
use vast_core::wire::frame::Deframer;

use super::link::{Link, next_control};

/// The head start of one entry server over the next.
const STAGGER: Duration = Duration::from_millis(250);
const BACK_OFF_MIN: Duration = Duration::from_millis(50);
const BACK_OFF_MAX: Duration = Duration::from_secs(1);
/// A matcher that has answered the handshake may have to outwait a dead one to claim the name.
const WELCOME_WAIT: Duration = Duration::from_secs(5);

/// What every search of one session starts from.
#[derive(Debug)]
pub(super) struct Papers {
    pub(super) entries: Vec<Address>,
    /// The entry server to ask first: the last that answered.
    pub(super) favourite: usize,
    pub(super) login: Login,
    pub(super) rank: Option<Rank>,
    pub(super) seed: u64,
}

#[derive(Debug)]
struct Question {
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
pub(super) enum Progress {
    /// An entry server has named a matcher, and the join is on its way.
    Directed,
    Joined(Box<Link>, Box<Welcome>),
    /// A server said no, and would say so again.
    Refused(Error),
}

#[derive(Debug)]
pub(super) struct Search {
    avoid: Option<MatcherId>,
    questions: Vec<Question>,
    joining: Option<Joining>,
    next_entry: usize,
    ask_at: Time,
    failures: u32,
    /// How long one server may stay silent.
    patience: Duration,
    timeout: Duration,
    give_up_at: Time,
    was_directed: bool,
    /// The last thing that a server said or did wrong.
    error: Option<Error>,
    dial_problem: Option<String>,
}

impl Search {
    pub(super) fn new(
        now: Time,
        papers: &Papers,
        avoid: Option<MatcherId>,
        patience: Duration,
        timeout: Duration,
    ) -> Self {
        Self {
            avoid,
            questions: Vec::new(),
            joining: None,
            next_entry: papers.favourite,
            ask_at: now,
            failures: 0,
            patience,
            timeout,
            give_up_at: now + timeout,
            was_directed: false,
            error: None,
            dial_problem: None,
        }
    }

    pub(super) fn handle(
        &mut self,
        now: Time,
        input: Input,
        papers: &mut Papers,
        net: &mut dyn Net,
    ) -> Option<Progress> {
        let joining = self.joining.as_mut();
        match (input, joining) {
            (Input::Connected { conn }, Some(joining)) if joining.link.conn == conn => {
                joining.until = now + WELCOME_WAIT.max(self.patience);
            }
            (Input::Stream { conn, bytes }, Some(joining)) if joining.link.conn == conn => {
                joining.link.deframer.push(&bytes);
                return self.read_matcher(now, papers, net);
            }
            (Input::Closed { conn, reason }, Some(joining)) if joining.link.conn == conn => {
                let message = format!("cannot join the matcher at {}: {reason}", joining.address);
                self.fail_join(now, Error::new(ErrorKind::Unavailable, message), papers, net);
            }
            (Input::Stream { conn, bytes }, _) => {
                let index = self.questions.iter().position(|question| question.conn == conn)?;
                self.questions[index].deframer.push(&bytes);
                return self.read_entry(now, index, papers, net);
            }
            (Input::Closed { conn, reason }, _) => {
                let index = self.questions.iter().position(|question| question.conn == conn)?;
                self.questions.remove(index);
                self.dial_problem = Some(reason);
                self.back_off(now, papers);
            }
            _ => {}
        }
        None
    }

    fn read_entry(
        &mut self,
        now: Time,
        index: usize,
        papers: &mut Papers,
        net: &mut dyn Net,
    ) -> Option<Progress> {
        let error = loop {
            match next_control(&mut self.questions[index].deframer).transpose()? {
                Ok(Down::Go { matcher, address }) => {
                    papers.favourite = self.questions[index].entry;
                    self.join(now, matcher, address, papers, net);
                    return Some(Progress::Directed);
                }
                Ok(Down::Queued { wait }) => {
                    let until = now + wait + self.patience;
                    self.questions[index].until = until;
                    self.give_up_at = self.give_up_at.max(until);
                    // One place in one queue is enough.
                    self.ask_at = until;
                    let message = "the cluster is full, and no room came free; try again later";
                    self.error = Some(Error::new(ErrorKind::Full, message));
                }
                Ok(Down::Closed { error }) | Err(error) => break error,
                Ok(_) => {}
            }
        };
        net.abort(self.questions.remove(index).conn);
        self.back_off(now, papers);
        self.error = Some(error.clone());
        (error.kind() != ErrorKind::Unavailable).then_some(Progress::Refused(error))
    }

    fn join(
        &mut self,
        now: Time,
        matcher: MatcherId,
        address: Address,
        papers: &mut Papers,
        net: &mut dyn Net,
    ) {
        self.abort(net);
        if let Some(rank) = &mut papers.rank {
            rank.resumes = rank.resumes.saturating_add(1);
        }
        let join = Up::Join { login: papers.login.clone(), resume: papers.rank };
        let link = Link::dial(now, matcher, &address, &join, net);
        self.joining = Some(Joining { link, address, until: now + self.patience });
        if !std::mem::replace(&mut self.was_directed, true) {
            // Room to try a second matcher, if the first is dead.
            self.give_up_at = self.give_up_at.max(now + self.patience + WELCOME_WAIT);
        }
    }

    fn read_matcher(&mut self, now: Time, papers: &Papers, net: &mut dyn Net) -> Option<Progress> {
        loop {
            match next_control(&mut self.joining.as_mut()?.link.deframer).transpose()? {
                Ok(Down::Welcome(welcome)) => {
                    return Some(Progress::Joined(Box::new(self.joining.take()?.link), welcome));
                }
                Ok(Down::Closed { error }) | Err(error) => {
                    let is_final = !is_worth_retrying(&error);
                    self.fail_join(now, error.clone(), papers, net);
                    return is_final.then_some(Progress::Refused(error));
                }
                Ok(_) => {}
            }
        }
    }

    fn fail_join(&mut self, now: Time, error: Error, papers: &Papers, net: &mut dyn Net) {
        self.avoid = self.joining.as_ref().map(|joining| joining.link.matcher);
        self.abort(net);
        self.error = Some(error);
        self.next_entry = papers.favourite;
        self.back_off(now, papers);
    }

    fn back_off(&mut self, now: Time, papers: &Papers) {
        let wait = (BACK_OFF_MIN * (1 << self.failures.min(8))).min(BACK_OFF_MAX);
        self.failures += 1;
        // The clients of a dead matcher must not all return in the same instant.
        let spread = (papers.seed ^ u64::from(self.failures)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        self.ask_at = now + wait / 2 + wait * (spread >> 56) as u32 / 512;
    }

    /// Fails when the time is up.
    pub(super) fn turn(
        &mut self,
        now: Time,
        papers: &Papers,
        net: &mut dyn Net,
    ) -> Result<(), Error> {
        if let Some(joining) = self.joining.as_ref().filter(|joining| joining.until <= now) {
            let message = format!(
                "the matcher at {} did not answer; is that address reachable, and UDP open there?",
                joining.address
            );
            self.fail_join(now, Error::new(ErrorKind::Unavailable, message), papers, net);
        }
        if now >= self.give_up_at {
            return Err(self.error.take().unwrap_or_else(|| self.silence(papers)));
        }
        for question in self.questions.extract_if(.., |question| question.until <= now) {
            net.abort(question.conn);
        }
        if self.joining.is_none() && now >= self.ask_at {
            self.ask_at = now + STAGGER;
            self.ask(now, papers, net);
        }
        Ok(())
    }

    fn ask(&mut self, now: Time, papers: &Papers, net: &mut dyn Net) {
        let count = papers.entries.len();
        let is_free = |entry: &usize| self.questions.iter().all(|asked| asked.entry != *entry);
        let mut entries = (0..count).map(|step| (self.next_entry + step) % count);
        let Some(entry) = entries.find(is_free) else { return };
        self.next_entry = entry + 1;
        let conn = net.dial(&papers.entries[entry], Protocol::Client);
        let locate = Up::Locate { login: papers.login.clone(), avoid: self.avoid };
        net.write(conn, &control::encode(&locate));
        let (deframer, until) = (Deframer::default(), now + self.patience);
        self.questions.push(Question { conn, entry, deframer, until });
    }

    fn silence(&self, papers: &Papers) -> Error {
        let entries: Vec<_> = papers.entries.iter().map(Address::as_str).collect();
        let (entries, seconds) = (entries.join(" or "), self.timeout.as_secs_f64());
        let problem = self.dial_problem.as_ref().map(|problem| format!(" ({problem})"));
        let message = format!(
            "no entry server answered at {entries} within {seconds} s{}; is UDP open on that port?",
            problem.unwrap_or_default()
        );
        Error::new(ErrorKind::Unavailable, message)
    }

    /// Leaves out time in which this process did not run.
    pub(super) fn excuse(&mut self, pause: Duration) {
        self.give_up_at = self.give_up_at + pause;
        let questions = self.questions.iter_mut().map(|question| &mut question.until);
        for until in questions.chain(self.joining.as_mut().map(|joining| &mut joining.until)) {
            *until = *until + pause;
        }
    }

    pub(super) fn deadline(&self) -> Time {
        let step = self.joining.as_ref().map_or(self.ask_at, |joining| joining.until);
        let questions = self.questions.iter().map(|question| question.until);
        questions.fold(step.min(self.give_up_at), Time::min)
    }

    pub(super) fn abort(&mut self, net: &mut dyn Net) {
        self.questions.drain(..).for_each(|question| net.abort(question.conn));
        if let Some(joining) = self.joining.take() {
            net.abort(joining.link.conn);
        }
    }
}

/// Whether a matcher that closed with `fault` leaves hope in another.
pub(super) fn is_worth_retrying(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::Unavailable | ErrorKind::Full)
}
