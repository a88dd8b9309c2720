//! Registers a node's prefixes with its forwarder, one command at a time and anew on each connection.

use std::time::Duration;

use rand::Rng;
use vast_client::Time;

use crate::context::Context;
use crate::management::{Command, Response};
use crate::packet::{Data, Interest, Name, Selectors};

const LIFETIME: Duration = Duration::from_secs(1);
/// NFD rejects a time that is not above the last one of that key, and all who sign with a digest
/// count as one key. So the first retries are quick, and random.
const RETRY_JITTER: Duration = Duration::from_millis(20);
const RETRY_JITTER_MAX: Duration = Duration::from_secs(4);
/// Only a forwarder's operator may be allowed to choose strategies.
const MULTICAST_TRIES: u32 = 3;

#[derive(Debug)]
pub(crate) struct Registrar {
    commands: Vec<Command>,
    /// While there is a connection.
    progress: Option<Progress>,
    last_millis: u64,
    problem: String,
}

#[derive(Debug)]
struct Progress {
    is_local: bool,
    done: usize,
    failures: u32,
    asked: Option<Name>,
    /// When to send, or to stop waiting.
    due: Time,
}

impl Registrar {
    pub(crate) fn new(commands: Vec<Command>) -> Self {
        Self {
            commands,
            progress: None,
            last_millis: 0,
            problem: "no forwarder has answered".to_owned(),
        }
    }

    pub(crate) fn connected(&mut self, is_local: bool, now: Time) {
        self.progress = Some(Progress { is_local, done: 0, failures: 0, asked: None, due: now });
        self.problem = "the forwarder does not answer prefix registrations".to_owned();
    }

    pub(crate) fn disconnected(&mut self, problem: String) {
        (self.progress, self.problem) = (None, problem);
    }

    /// Why the prefixes are not registered, if they are not.
    pub(crate) fn problem(&self) -> Option<&str> {
        let is_left =
            |done| self.commands[done..].iter().any(|it| matches!(it, Command::Register(..)));
        self.progress
            .as_ref()
            .is_none_or(|progress| is_left(progress.done))
            .then_some(&self.problem)
    }

    /// Whether the Data answered a command.
    pub(crate) fn data(&mut self, data: &Data, context: &mut Context) -> bool {
        let Some(progress) = &mut self.progress else { return false };
        if progress.asked.take_if(|asked| data.name.starts_with(asked)).is_none() {
            return false;
        }
        match Response::decode(&data.content) {
            Some(Response { code: Response::OK, .. }) => progress.advance(context.now),
            Some(Response { code, text }) => {
                let prefix = self.commands[progress.done].prefix();
                self.problem = format!("the forwarder refused {prefix} with {code} {text:?}");
                self.fail(code == Response::REJECTED, context);
            }
            None => self.fail(false, context),
        }
        true
    }

    fn fail(&mut self, may_pass_soon: bool, context: &mut Context) {
        let Some(progress) = &mut self.progress else { return };
        progress.failures = progress.failures.saturating_add(1);
        if let Command::Multicast(prefix) = &self.commands[progress.done]
            && (progress.failures >= MULTICAST_TRIES || !may_pass_soon)
        {
            tracing::warn!(
                "discovery needs `nfdc strategy set {prefix} /localhost/nfd/strategy/multicast`"
            );
            return progress.advance(context.now);
        }
        let jitter = RETRY_JITTER.saturating_mul(progress.failures).min(RETRY_JITTER_MAX);
        let least = if may_pass_soon { Duration::ZERO } else { LIFETIME / 4 };
        (progress.asked, progress.due) =
            (None, context.now + least + jitter.mul_f64(context.random.random()));
    }

    pub(crate) fn turn(&mut self, context: &mut Context) {
        let Some(progress) = self.progress.as_mut().filter(|it| it.due <= context.now) else {
            return;
        };
        let Some(command) = self.commands.get(progress.done) else { return };
        if progress.asked.is_some() {
            return self.fail(false, context);
        }
        let mut info = context.unique_info();
        self.last_millis = (self.last_millis + 1).max(context.now.as_micros() / 1000);
        (info.time_millis, info.sender, info.is_relayed) = (Some(self.last_millis), None, false);
        let (name, tail) =
            Interest::sign(&command.name(progress.is_local), &[], &info, &context.signer);
        context.express(
            &name,
            Selectors { can_be_prefix: false, must_be_fresh: false, lifetime: LIFETIME },
            &tail,
        );
        (progress.asked, progress.due) = (Some(name), context.now + LIFETIME);
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        self.progress.as_ref().filter(|it| it.done < self.commands.len()).map(|it| it.due)
    }
}

impl Progress {
    fn advance(&mut self, now: Time) {
        (self.done, self.failures, self.asked, self.due) = (self.done + 1, 0, None, now);
    }
}
