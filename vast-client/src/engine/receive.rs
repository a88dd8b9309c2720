//! Passes each input and each time-out to the part of the session that it concerns.

use std::time::Duration;

use bytes::Bytes;
use vast_core::cache::prefetch;
use vast_core::error::{Error, ErrorKind};
use vast_core::io::{Input, Net, Node};
use vast_core::time::Time;
use vast_core::wire::access::{self, unenforceable};
use vast_core::wire::client::{Down, Up, Welcome};
use vast_core::wire::frame::Reader;
use vast_core::wire::revision::Revision;
use vast_core::wire::{control, hot};

use super::deadline::sooner;
use super::inbox::Lane;
use super::inbox::events::{Hot, Tap};
use super::life::Restoring;
use super::peers::Peers;
use super::peers::read_input;
use super::route::Change;
use super::route::search::is_worth_retrying;
use super::rules::Rules;
use super::sending::owned::handle_of;
use super::sending::pace::Pace;
use super::sending::requests::Kind;
use super::sending::sender::Op;
use super::session::Session;
use crate::event::Event;
use crate::interest::WatchId;

/// A turn this late means that the process was suspended.
const SUSPENSION_MIN: Duration = Duration::from_millis(250);
/// How long requests wait behind a full event queue before they fail.
const STALL_MAX: Duration = Duration::from_secs(2);
/// No matcher asks for nearly as much.
const THROTTLE_MAX: Duration = Duration::from_secs(1);

impl Node for Session {
    fn handle(&mut self, now: Time, input: Input, net: &mut dyn Net) {
        self.take(now, input, net, &mut None);
    }

    fn turn(&mut self, now: Time, net: &mut dyn Net) {
        self.advance(now);
        if self.life.ended.is_none()
            && let Err(error) = self.try_turn(now, net)
        {
            self.end(error);
        }
        if self.life.ended.is_some() {
            self.route.close(net);
        }
        self.due = self.deadline();
    }

    #[inline]
    fn deadline(&self) -> Option<Time> {
        if self.life.ended.is_some() {
            return None;
        }
        if self.can_read_again() {
            return Some(self.now);
        }
        let bulk = || self.sender.bulk_deadline(self.now).filter(|_| !self.route.will_switch());
        let output = self
            .route
            .home
            .as_ref()
            .and_then(|_| sooner(self.sender.deadline(&self.owned), bulk()));
        let waits = sooner(self.peers.deadline(), self.life.deadline());
        sooner(sooner(self.route.deadline(self.now), output), waits).map(|at| at.max(self.now))
    }
}

impl Session {
    /// As `handle`, but lends messages and updates to `tap`, with no allocation and no reference
    /// count. While other events wait to be polled they are queued behind those, as usual.
    pub fn handle_with(
        &mut self,
        now: Time,
        input: Input,
        net: &mut dyn Net,
        tap: &mut dyn FnMut(Hot<'_>),
    ) {
        self.take(now, input, net, &mut Some(tap));
    }

    /// Prefetches the memory that a full datagram will need. It pays where a thread has many sessions.
    #[inline]
    pub fn prefetch(&self) {
        prefetch(self);
        self.inbox.sources.prefetch();
        self.inbox.views.prefetch();
    }

    #[inline]
    fn advance(&mut self, now: Time) {
        self.now = now;
        if let Some(due) = self.due.take_if(|due| now >= *due + SUSPENSION_MIN) {
            self.route.skip_pause(now, now - due);
        }
    }

    fn take(&mut self, now: Time, input: Input, net: &mut dyn Net, tap: &mut Tap<'_>) {
        if self.life.ended.is_some() {
            return;
        }
        self.advance(now);
        let result = match (input, &mut self.route.home) {
            (Input::Datagram { conn, bytes }, Some(home)) if home.conn == conn => {
                home.heard = now;
                self.read_datagram(&bytes, tap)
            }
            (input, _) => self.take_other(input, net, tap),
        };
        if let Err(error) = result {
            self.end(error);
        }
    }

    fn take_other(
        &mut self,
        input: Input,
        net: &mut dyn Net,
        tap: &mut Tap<'_>,
    ) -> Result<(), Error> {
        match self.route.handle(self.now, input, net) {
            None => {
                self.continue_handoff(net);
                return Ok(());
            }
            Some(Change::Failed(error)) => return Err(error),
            Some(Change::Joined(welcome)) => self.joined(welcome)?,
            Some(Change::Readable) => {}
        }
        let time = self.route.clock.shared(self.now);
        'frames: while let Some(home) = &mut self.route.home
            && let Some(mut body) = home.next_frame()?
        {
            while !hot::is_hot(&body) {
                match control::decode(&body)? {
                    Down::Assemble { key } => body = home.assemble(key)?,
                    message => {
                        self.read_control(message, net, tap)?;
                        continue 'frames;
                    }
                }
            }
            self.inbox.frame(time, Lane::Stream, &body, &body, tap)?;
        }
        self.steer_reading(net);
        Ok(())
    }

    /// Moves the output to the new home of a handoff, once the old one has had all that was begun.
    #[inline]
    fn continue_handoff(&mut self, net: &dyn Net) {
        if let Some(old) = self.route.ready_to_switch(self.now, net)
            && self.sender.bulk.is_quiet()
        {
            self.sender.repeat_move(&mut old.outbox);
            self.route.switch(self.now);
        }
    }

    #[inline]
    fn read_datagram(&mut self, datagram: &Bytes, tap: &mut Tap<'_>) -> Result<(), Error> {
        match self.route.home.as_mut().and_then(|home| home.gate.admit(datagram)) {
            Some(frames) => self.read_frames(datagram, frames, tap),
            None => Ok(()),
        }
    }

    fn read_frames(
        &mut self,
        buffer: &Bytes,
        frames: &[u8],
        tap: &mut Tap<'_>,
    ) -> Result<(), Error> {
        let time = self.route.clock.shared(self.now);
        let mut reader = Reader::new(frames);
        while let Some(body) = reader.frame()? {
            if hot::is_hot(body) {
                self.inbox.frame(time, Lane::Datagram, buffer, body, tap)?;
            } else if let Down::Pong { sent, now } = control::decode(body)? {
                self.route.clock.pong(self.now, sent, now);
            }
        }
        Ok(())
    }

    fn read_control(
        &mut self,
        message: Down,
        net: &mut dyn Net,
        tap: &mut Tap<'_>,
    ) -> Result<(), Error> {
        let (now, inbox) = (self.now, &mut self.inbox);
        match message {
            Down::Source { alias, from, login, channel, role } => {
                inbox.define(now, alias, (from, login, channel, role.unwrap_or_default()), tap);
            }
            Down::Forget { alias } => inbox.sources.forget(alias),
            Down::Gap => inbox.events.push_gap(),
            Down::Enter { alias, object, extras } => {
                inbox.enter(self.route.clock.shared(now), alias, &object.with(extras));
            }
            Down::Leave { alias, removed } => inbox.leave(alias, removed),
            Down::Event { alias, number, payload } => {
                inbox.views.event(alias, number, payload, &mut inbox.events);
            }
            Down::Throttle { interval } => {
                self.sender.throttle.set(now, interval.min(THROTTLE_MAX))
            }
            Down::LinkDown { now: theirs } => self.route.note_link_down(theirs),
            Down::Synced => {
                inbox.views.synced(&mut inbox.events);
                self.end_filling_if_untold();
            }
            Down::Watched { id } if self.interest.filling.remove(&id) => {
                inbox.events.push(Event::Watched(WatchId(id)));
            }
            Down::Epoch => {
                inbox.sources.drop_early();
                let ready = self.route.home.as_mut().map(|home| home.gate.next_epoch());
                for frames in ready.unwrap_or_default() {
                    self.read_frames(&frames, &frames, tap)?;
                }
            }
            Down::Pong { sent, now: theirs } => self.route.clock.pong(now, sent, theirs),
            Down::Handoff { matcher, address, token } if !self.life.has_sent_leave() => {
                self.route.begin_handoff(now, matcher, &address, token, net);
            }
            Down::End => {
                if let Some((matcher, datagrams)) = self.route.finish_handoff(now, net) {
                    inbox.drop_aliases();
                    self.sender.throttle.lift();
                    inbox.events.push(Event::Handoff { matcher: matcher.0 });
                    if let Err(error) = self.check_enforceable("a server's say over other clients")
                    {
                        self.requests.complete_all(&[Kind::Assignment], &Err(error));
                    }
                    datagrams.iter().try_for_each(|datagram| self.read_datagram(datagram, tap))?;
                }
            }
            Down::Closed { error } if is_worth_retrying(&error) => self.route.lose_home(now, net),
            Down::Closed { error } => return Err(error),
            Down::Done { request } => self.answered(request, Ok(()))?,
            Down::Failed { request, error } => self.answered(request, Err(error))?,
            Down::Standing { token } => self.route.login_state.options.standing = Some(token),
            Down::Placed { at } if at.check().is_ok() => self.route.login_state.login.position = at,
            Down::Joined { name, since, role, groups } => {
                inbox.presence.joined((name, since), role, &groups, &mut inbox.events)
            }
            Down::Left { name, since, cause } => {
                inbox.presence.left((name, since), cause, &mut inbox.events)
            }
            Down::PresenceSynced => inbox.presence.synced(&mut inbox.events),
            Down::Unicast { from, login, seq: access::Input::SEQ, body, .. } => {
                read_input(from, login, &body)
                    .into_iter()
                    .for_each(|input| inbox.events.push(input));
            }
            Down::Unicast { from, login, seq, body, role } => {
                let is_new = inbox.sources.admit_unicast(now, &from, login, seq);
                if is_new {
                    self.with_peers(|peers, cx| {
                        peers.read((from, role.unwrap_or_default()), &body, cx)
                    })?;
                }
            }
            Down::Rejected { seq, error } => {
                self.with_peers(|peers, cx| peers.rejected(seq, error, cx))?
            }
            Down::Revoked { handle, error, .. } => {
                self.with_peers(|peers, cx| peers.handovers.revoked(handle_of(handle), error, cx))?;
            }
            Down::TransferToken { request, token } if !self.owned.take_mac(request, &token) => {
                self.with_peers(|peers, cx| peers.handovers.token_issued(request, token, cx))?;
            }
            _ => {}
        }
        Ok(())
    }

    /// A matcher of the first revision sends no `Watched`. All but a wide view has entered before its answer.
    fn end_filling_if_untold(&mut self) {
        if self.route.home.as_ref().is_some_and(|home| home.revision < Revision::SECOND) {
            for id in std::mem::take(&mut self.interest.filling) {
                self.inbox.events.push(Event::Watched(WatchId(id)));
            }
        }
    }

    fn answered(&mut self, request: u64, result: Result<(), Error>) -> Result<(), Error> {
        if self.sender.confirmations.answer(request, &result) {
            while let Some((request, result)) = self.sender.confirmations.pop_answered() {
                if !self.sender.bulk.holds(request, &result) {
                    self.flushed(request)?;
                }
            }
            return self.end_covering_flushes();
        }
        if self.sender.bulk.answer(request) {
            result.err().inspect(|error| self.sender.confirmations.note_failure(error));
            return self.end_covering_flushes();
        }
        if self.requests.kind(request) == Some(Kind::Assignment) {
            self.requests.complete(request, result.map(|()| Bytes::new()));
            return Ok(());
        }
        let is_presence = self.inbox.presence.request == Some(request);
        self.inbox.presence.request.take_if(|_| is_presence && result.is_err());
        let is_open = self.requests.kind(request) == Some(Kind::Interest);
        if is_open && result.is_ok() {
            self.interest.begin_filling(request);
            self.end_filling_if_untold();
        }
        let is_interest = self.interest.answer(request, result.is_ok()) || is_presence;
        match (result, &mut self.life.restoring) {
            (Ok(()), Some(restoring)) if is_open => restoring.deferred.push(request),
            (result, _) if is_open => {
                self.requests.complete(request, result.map(|()| Bytes::new()))
            }
            (Err(error), _) if is_interest => {
                self.inbox.events.push(Event::Rejected { number: None, error });
            }
            (Err(error), _) => {
                self.with_peers(|peers, cx| peers.handovers.refused(request, error, cx))?
            }
            (Ok(()), _) => {}
        }
        self.life.answered(request, &mut self.inbox.events, &mut self.requests);
        Ok(())
    }

    /// Ends the game's flushes that have only waited for bulk sends.
    fn end_covering_flushes(&mut self) -> Result<(), Error> {
        while let Some((request, result)) = self.sender.bulk.pop_covering() {
            // An earlier flush may have taken its failure meanwhile.
            result.as_ref().err().inspect(|error| self.sender.confirmations.note_failure(error));
            self.flushed(request)?;
        }
        Ok(())
    }

    fn flushed(&mut self, request: u64) -> Result<(), Error> {
        match (self.requests.kind(request), &mut self.life.leaving) {
            (Some(Kind::Leave), Some(leaving)) => {
                leaving.flushed = Some(self.sender.confirmations.take_result());
            }
            (Some(_), _) => {
                let result = self.sender.confirmations.take_result();
                self.requests.complete(request, result.map(|()| Bytes::new()));
            }
            (None, _) => {
                self.with_peers(|peers, cx| peers.handovers.flushed(request, cx))?;
                self.life.answered(request, &mut self.inbox.events, &mut self.requests);
            }
        }
        Ok(())
    }

    /// After the first `Welcome` only sets the limits. After a later one, restores the session.
    fn joined(&mut self, welcome: Box<Welcome>) -> Result<(), Error> {
        self.sender.pace = Pace::new(self.now, welcome.limits.operations_per_second_max);
        if self.rules.replace(Rules::new(welcome)).is_none() {
            return Ok(());
        }
        let bulk_sent = self.sender.bulk.restore(self.route.clock.missed);
        self.sender.confirmations.check_age(self.now, self.route.clock.missed, bulk_sent)?;
        self.inbox.drop_aliases();
        self.sender.throttle.lift();
        self.inbox.events.hold();
        self.life.stall_at = None;
        let message = "the client lost its matcher before this was confirmed; it has resumed";
        let unconfirmed = Error::new(ErrorKind::Unconfirmed, message);
        self.requests.complete_all(&[Kind::Flush, Kind::Assignment], &Err(unconfirmed.clone()));
        if let Some(leaving) = &mut self.life.leaving {
            leaving.flushed.get_or_insert(Err(unconfirmed.clone()));
        }
        self.with_peers(|peers, cx| peers.handovers.resumed(&unconfirmed, cx))?;

        let mut presence = self.inbox.presence.request;
        if let Some(request) = presence
            && let Err(error) = self.check_enforceable("presence")
        {
            self.answered(request, Err(error))?;
            presence = None;
        }
        self.interest.reopen();
        if let Err(error) = self.check_enforceable("a watch of servers' objects") {
            for request in self.interest.for_servers() {
                self.answered(request, Err(error.clone()))?;
            }
        }
        let flush = self.requests.internal();
        let deferred = self.requests.of_kind(Kind::Interest);
        let mut restoring = Restoring { awaited: [flush].into(), deferred };
        let mut first: Vec<_> = self.interest.budget.iter().map(Op::control).collect();
        for (request, message) in self.interest.requests() {
            restoring.awaited.insert(request);
            first.push(Op::control(message));
        }
        restoring.awaited.extend(presence);
        first.extend(presence.map(|request| Op::control(&Up::Presence { request })));
        first.extend(self.owned.restore().into_iter().map(Op::PutReliable));
        first.extend(self.with_peers(|peers, cx| peers.handovers.offers_again(cx))?);
        self.sender.restore(first, flush);
        if self.owned.awaits_macs() {
            self.renew_macs();
        }
        self.life.restoring = Some(Box::new(restoring));
        self.with_peers(|peers, cx| peers.handovers.confirm_again(cx))
    }

    /// Stops or resumes reading the stream, as the event queue fills and empties.
    #[inline]
    fn steer_reading(&mut self, net: &mut dyn Net) {
        let is_reading = self.route.is_reading();
        if self.inbox.events.wants_input(is_reading) != is_reading {
            self.route.set_reading(self.now, !is_reading, net);
            self.life.stall_at = is_reading.then(|| self.now + STALL_MAX);
        }
        if !self.route.is_reading() && self.inbox.events.is_stuck() {
            // Held events fill the queue, so the answer that would release them cannot be read.
            // They go now, and the end of the resume gives a second gap.
            self.inbox.events.release();
        }
    }

    #[inline]
    fn try_turn(&mut self, now: Time, net: &mut dyn Net) -> Result<(), Error> {
        self.steer_reading(net);
        if self.life.stall_at.is_some_and(|at| at <= now) {
            self.stall();
            self.with_peers(|peers, cx| peers.handovers.end_recoveries(cx))?;
        }
        if let (Some(_), Some(rules)) = (&self.life.leaving, &self.rules)
            && self.peers.handovers.is_idle()
        {
            let answer_timeout = rules.welcome.failure_timeout;
            self.life.continue_leaving(now, answer_timeout, &self.route, &mut self.sender)?;
        }
        self.route.turn(now, net).map_err(|error| match self.rules {
            // The message of a ban is the reason that a server gave.
            Some(_) if error.kind() != ErrorKind::Banned => {
                Error::new(error.kind(), format!("the client could not resume: {error}"))
            }
            _ => error,
        })?;
        if self.peers.deadline().is_some_and(|at| at <= now) {
            self.with_peers(Peers::expire)?;
        }
        if self.peers.handovers.is_recovering() && self.route.is_searching() {
            self.with_peers(|peers, cx| peers.handovers.end_recoveries(cx))?;
        }
        self.continue_handoff(net);
        self.sender.throttle.turn(now);
        if self.sender.deadline(&self.owned).is_some_and(|at| at <= now)
            && let Some(link) = self.route.output()
        {
            self.sender.write(now, link, &mut self.owned, &mut self.requests, net);
        }
        while let Some(handle) = self.owned.unenforceable.pop_first() {
            let error = unenforceable("an audience or a controller");
            self.with_peers(|peers, cx| peers.handovers.lose(handle, error, true, cx))?;
        }
        if self.sender.bulk.can_write() && !self.route.will_switch() {
            self.write_bulk(net)?;
        }
        if self.life.wants_room && self.sender.is_half_empty() {
            self.life.wants_room = false;
            self.requests.complete_all(&[Kind::Room], &Ok(Bytes::new()));
        }
        self.route.flush(now, net);
        Ok(())
    }

    fn write_bulk(&mut self, net: &mut dyn Net) -> Result<(), Error> {
        let Some(link) = self.route.output() else { return Ok(()) };
        if link.revision >= Revision::SECOND {
            self.sender.write_bulk(self.now, link, &mut self.requests, net);
            return Ok(());
        }
        // Later sends have overtaken these, so recipients would take them for repeats.
        let message =
            "the client has moved to a matcher of a release without bulk sends; send it again";
        let error = Error::new(ErrorKind::Unconfirmed, message);
        self.sender.confirmations.note_failure(&error);
        for seq in self.sender.bulk.abandon() {
            self.inbox.events.push(Event::Rejected { number: Some(seq), error: error.clone() });
        }
        self.end_covering_flushes()
    }

    /// Fails what waits for an answer that cannot be read, rather than let the game hang.
    fn stall(&mut self) {
        self.life.stall_at = Some(self.now + STALL_MAX);
        for request in self.requests.of_kind(Kind::Interest).into_iter().rev() {
            if let Some(undo) = self.interest.withdraw(request, self.requests.internal()) {
                self.sender.push(Op::control(&undo));
            }
        }
        let message = "the answer is stuck behind a full event queue; poll events while waiting";
        let stalled = Err(Error::new(ErrorKind::Limit, message));
        self.requests
            .complete_all(&[Kind::Interest, Kind::Flush, Kind::Room, Kind::Assignment], &stalled);
    }
}
