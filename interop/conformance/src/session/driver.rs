//! What a session does with each frame and each tick, "Handoff" and "Liveness and resume" included.

use std::collections::VecDeque;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use tokio::time::{Instant, Interval, MissedTickBehavior, timeout};

use super::clock::Clock;
use super::event::Event;
use super::inbox::{Inbox, Message};
use super::output::Output;
use super::requests::Asker;
use super::views::Views;
use crate::connection::{Connection, Lane};
use crate::login::{Welcome, attach, is_final, join, locate, rejoin};
use crate::ticket::Ticket;
use crate::wire::{Down, Encoding, Frame, Hot, Login, Mac, Point, Up};

/// Often enough for the quickest of the page's pings, and for its repeats and confirmations.
const TICK: Duration = Duration::from_millis(125);
const PING_INTERVAL: Duration = Duration::from_secs(1);
const PING_EACH_TICK_AFTER: Duration = Duration::from_millis(500);

/// A client that has logged in. What a server refuses, a call returns as a [`crate::wire::Error`].
pub struct Session {
    ticket: Ticket,
    pub(super) login: Login,
    pub(super) welcome: Welcome,
    pub(super) clock: Clock,
    pub(super) output: Output,
    pub(super) events: VecDeque<Event>,
    pub(super) objects_made: u64,
    pub(super) peer_requests_made: u64,
    pub(super) is_leaving: bool,
    /// Between steps 2 and 4 of a handoff: the old home, which is read to its end first.
    old_home: Option<Connection>,
    inbox: Inbox,
    views: Views,
    ticks: Interval,
    /// Counted in ticks, so that time in which nobody reads does not count.
    silence: Duration,
    last_ping: Instant,
}

impl Session {
    /// Logs in.
    pub async fn connect(ticket: &str, name: Option<&str>, position: Point) -> Result<Self> {
        let ticket: Ticket = ticket.parse()?;
        let login = Login { token: ticket.token.clone(), name: name.map(Into::into), position };
        let address = locate(&ticket, &login, None).await?;
        let (home, welcome) = join(&ticket, &address, login.clone(), None).await?;
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Ok(Self {
            ticket,
            login: Login { name: Some(welcome.name.clone()), ..login },
            clock: Clock::new(welcome.now),
            welcome,
            output: Output::new(home),
            events: VecDeque::new(),
            objects_made: 0,
            peer_requests_made: 0,
            is_leaving: false,
            old_home: None,
            inbox: Inbox::default(),
            views: Views::default(),
            ticks,
            silence: Duration::ZERO,
            last_ping: Instant::now(),
        })
    }

    pub(super) async fn answer(&mut self, request: u64) -> Result<Down> {
        loop {
            match self.output.requests.answer(request).cloned() {
                Some(Down::Failed { error, .. }) => bail!(error),
                Some(answer) => return Ok(answer),
                None => self.turn().await?,
            }
        }
    }

    /// Handles one frame or one tick.
    pub(super) async fn turn(&mut self) -> Result<()> {
        let reading = self.old_home.as_mut().unwrap_or(&mut self.output.home);
        tokio::select! {
            biased;
            received = reading.receive() => match received {
                Ok((frame, lane)) => self.on_frame(frame, lane).await,
                Err(error) if error.is::<quinn::ReadError>() => self.resume().await,
                Err(error) => Err(error),
            },
            _ = self.ticks.tick() => self.on_tick().await,
        }
    }

    async fn on_tick(&mut self) -> Result<()> {
        self.silence += TICK;
        if self.silence > self.welcome.failure_timeout {
            return self.resume().await;
        }
        if self.silence >= PING_EACH_TICK_AFTER || self.last_ping.elapsed() >= PING_INTERVAL {
            self.last_ping = Instant::now();
            let ping = Up::Ping { sent: self.clock.own_time() }.to_bytes();
            for connection in self.old_home.iter_mut().chain([&mut self.output.home]) {
                connection.send_unreliable(&ping).await?;
            }
        }
        self.output.repeat_all().await?;
        if self.output.requests.needs_flush() {
            self.output.flush(Asker::Session).await?;
        }
        Ok(())
    }

    async fn on_frame(&mut self, frame: Frame, lane: Lane) -> Result<()> {
        self.silence = Duration::ZERO;
        let may_be_datagram = matches!(
            frame,
            Frame::Control(Down::Pong { .. })
                | Frame::Hot(Hot::Message { reliable: false, .. } | Hot::Update { .. })
        );
        ensure!(lane == Lane::Stream || may_be_datagram, "{frame:?} came in a datagram");
        let event = match frame {
            Frame::Control(message) => return self.on_control(message).await,
            Frame::Hot(Hot::Message { alias, seq, reliable, payload }) => {
                self.inbox.on_message(Message { alias, seq, reliable, payload, lane })?
            }
            Frame::Hot(Hot::Update { key, version, state_version, motion, state }) => {
                self.views.on_update(key, version, state_version, motion, state)
            }
            Frame::Hot(frame) => bail!("a matcher sent {frame:?}"),
        };
        self.events.extend(event);
        Ok(())
    }

    async fn on_control(&mut self, message: Down) -> Result<()> {
        let events = &mut self.events;
        match message {
            Down::Closed { error } if is_final(&error) => bail!(error),
            Down::Closed { .. } => self.resume().await?,
            Down::Handoff { .. } if self.is_leaving => {}
            Down::Handoff { matcher, address, token } => {
                self.start_handoff(matcher, &address, token).await?;
            }
            Down::End => self.end_handoff()?,
            Down::Pong { sent, now } => self.clock.on_pong(sent, now)?,
            Down::Done { request }
            | Down::Failed { request, .. }
            | Down::TransferToken { request, .. } => {
                self.output.requests.on_answer(request, message)?;
            }
            Down::Rejected { seq, error } => events.push_back(Event::Rejected(seq, error.kind)),
            Down::Gap => events.push_back(Event::Gap),
            Down::Source { alias, from, login, channel } => {
                events.extend(self.inbox.on_source(alias, (from, login), channel)?);
            }
            Down::Forget { alias } => self.inbox.on_forget(alias),
            Down::Unicast { from, login, seq, body } => {
                events.extend(self.inbox.on_unicast((from, login), seq, &body));
            }
            Down::Enter { alias, object } => events.extend(self.views.on_enter(alias, object)),
            Down::Leave { alias, removed } => events.extend(self.views.on_leave(alias, removed)),
            Down::Event { alias, number, payload } => {
                events.extend(self.views.on_event(alias, number, payload));
            }
            Down::Synced => events.extend(self.views.on_synced()),
            Down::Revoked { handle, error, .. } => {
                let lost = self.output.managed.remove(&handle);
                events.extend(lost.map(|_| Event::Revoked(handle, error.kind)));
            }
            Down::Go { .. }
            | Down::Queued { .. }
            | Down::Welcome { .. }
            | Down::Attached {}
            | Down::Epoch => bail!("a matcher sent {message:?} during a session"),
        }
        Ok(())
    }

    async fn start_handoff(&mut self, matcher: u64, address: &str, token: Mac) -> Result<()> {
        let attaching = attach(&self.ticket, address, token);
        let Ok(Ok(new_home)) = timeout(self.welcome.failure_timeout, attaching).await else {
            return self.output.operate(&Up::Stay).await;
        };
        self.output.operate(&Up::End).await?;
        // What the new home sends is held in quinn's buffers, as nobody reads it yet.
        self.old_home = Some(std::mem::replace(&mut self.output.home, new_home));
        self.welcome.matcher = matcher;
        Ok(())
    }

    fn end_handoff(&mut self) -> Result<()> {
        self.old_home.take().context("a matcher sent `End` before the client did")?;
        self.forget_aliases();
        self.events.push_back(Event::HandedOff(self.welcome.matcher));
        Ok(())
    }

    /// Unlike the page's client, this one does not go back to a matcher that speaks again meanwhile.
    async fn resume(&mut self) -> Result<()> {
        ensure!(!self.is_leaving, "the connection ended without a final `Closed`");
        let (home, welcome) = rejoin(&self.ticket, &self.login, &self.welcome).await?;
        (self.welcome, self.old_home, self.silence) = (welcome, None, Duration::ZERO);
        self.forget_aliases();

        let first_held = self.events.len();
        for request in self.output.restore(home).await? {
            // Boxed, since waiting may lead to another resume.
            Box::pin(self.answer(request)).await?;
        }
        let held = self.events.split_off(first_held);
        self.events.push_back(Event::Gap);
        self.events.extend(held.into_iter().filter(|event| *event != Event::Gap));
        Ok(())
    }

    fn forget_aliases(&mut self) {
        self.inbox.forget_aliases();
        self.views.forget_aliases();
    }
}
