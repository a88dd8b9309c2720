//! NDN producers' objects in the cluster, and interactions both ways.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use vast_client::{Error, ErrorKind, Handle, Interaction, Request, Time};
use vast_core::name::Name as Label;

use super::proxy::Proxy;
use super::proxy_session::Login;
use super::waker::SessionWaker;
use crate::consumer::{Notice, OutgoingCall, Pace};
use crate::node::Node;
use crate::producer::IncomingCall;
use crate::timing::Alarm;

/// Each has a session, with a thread and a socket.
const OWNERS_MAX: usize = 1024;
const INCOMING_MAX: usize = 4096;
/// How often refused proxy sessions are tried again, and idle ones ended.
const SWEEP_INTERVAL: Duration = Duration::from_millis(500);

#[derive(Debug)]
pub(super) struct Inward {
    login: Login,
    /// Whether the ticket lets the gateway log in under other names.
    pub(super) can_proxy: bool,
    /// The sender of interactions that name none, unless the gateway's own session is a player's and sends them.
    anonymous: Option<Label>,
    proxies: BTreeMap<Label, Proxy>,
    /// Interactions from NDN that wait for the cluster, by the id of the incoming call.
    incoming: Vec<(u64, Request<Bytes>)>,
    /// Interactions from the cluster that wait for NDN, by the id of the outgoing call.
    outgoing: BTreeMap<u64, (Handle, Interaction)>,
    last_outgoing_id: u64,
    waker: SessionWaker,
    pub(super) alarm: Alarm,
}

impl Inward {
    pub(super) fn new(
        login: Login,
        can_proxy: bool,
        anonymous: Option<Label>,
        waker: SessionWaker,
    ) -> Self {
        let (proxies, incoming, outgoing, alarm) = Default::default();
        Self {
            login,
            can_proxy,
            anonymous,
            proxies,
            incoming,
            outgoing,
            last_outgoing_id: 0,
            waker,
            alarm,
        }
    }

    /// Whether the owner is known to produce on NDN, where it answers for itself.
    pub(super) fn is_on_ndn(&self, owner: &str) -> bool {
        self.proxies.get(owner).is_some_and(Proxy::has_objects)
    }

    pub(super) fn imported(&self) -> usize {
        self.proxies.values().map(Proxy::imported).sum()
    }

    fn proxy(&mut self, owner: &str, now: Time) -> Option<&mut Proxy> {
        if !self.proxies.contains_key(owner) && self.proxies.len() < OWNERS_MAX {
            let name = Label::new("owner", owner).ok()?;
            self.proxies.insert(name.clone(), Proxy::new(name, self.waker.another(), now));
            self.alarm.set(now + SWEEP_INTERVAL);
        }
        self.proxies.get_mut(owner)
    }

    pub(super) fn take_notices(&mut self, node: &mut Node) {
        let Node { consumer, producer, context, .. } = node;
        while let Some(notice) = consumer.poll() {
            match notice {
                // A name in the content store is the cluster's own: applications also list what
                // they have fetched from this gateway.
                Notice::Discovered(name)
                    if !self.can_proxy || producer.store.get(&name).is_some() => {}
                Notice::Discovered(name) => consumer.follow(name, false, context),
                Notice::Fetched(object) => match self.proxy(object.name.owner(), context.now) {
                    Some(proxy) => {
                        consumer.pace(
                            &object.name,
                            Pace { sleep: Duration::ZERO, wants_events: true },
                            context,
                        );
                        proxy.put(object, context.now);
                    }
                    None => {
                        context.counters.shed += 1;
                        consumer.pace(
                            &object.name,
                            Pace { sleep: SWEEP_INTERVAL, wants_events: false },
                            context,
                        );
                    }
                },
                Notice::Gone { name, .. } => {
                    self.proxies
                        .get_mut(name.owner())
                        .into_iter()
                        .for_each(|it| it.remove(&name, context.now));
                }
                Notice::Emitted { name, payload, .. } => {
                    if let Some(proxy) = self.proxies.get_mut(name.owner()) {
                        proxy.emit(&name, payload);
                    }
                }
                Notice::Skipped { name, numbers } => {
                    tracing::debug!("missed events {numbers:?} of {name:?}")
                }
                Notice::Answered(id, result) => {
                    if let Some((client, interaction)) = self.outgoing.remove(&id) {
                        answer(&client, &interaction, result);
                    }
                }
            }
        }
    }

    /// Sends an interaction into the cluster, under its sender's name if it has one.
    pub(super) fn forward(&mut self, call: IncomingCall, node: &mut Node) {
        let (id, now) = (call.id, node.context.now);
        let has_room = self.incoming.len() < INCOMING_MAX
            && match call.from.clone().filter(|_| self.can_proxy).or_else(|| self.anonymous.clone())
            {
                Some(from) => self.proxy(&from, now).is_some_and(|proxy| proxy.queue(call, now)),
                None => {
                    self.incoming.push(send(&self.login.gateway, &call));
                    self.waker.wake();
                    true
                }
            };
        if !has_room {
            node.context.counters.shed += 1;
            let full =
                Error::new(ErrorKind::Limit, "the gateway has too many senders or interactions");
            node.producer.calls.answer(id, Err(full), &mut node.context);
        }
    }

    pub(super) fn turn(&mut self, node: &mut Node) {
        let Node { consumer, producer, context, .. } = node;
        let (now, incoming_before) = (context.now, self.incoming.len());
        let is_sweep = self.alarm.fires(now);
        for proxy in self.proxies.values_mut().filter(|proxy| proxy.waker.take_woken() || is_sweep)
        {
            let (interactions, calls) = proxy.turn(&self.login, now);
            let Some(client) = proxy.client() else { continue };
            self.incoming.extend(calls.iter().map(|call| send(client, call)));
            for interaction in interactions {
                self.last_outgoing_id += 1;
                match outgoing_call(&interaction)
                    .and_then(|it| consumer.interact(self.last_outgoing_id, it, context))
                {
                    Ok(()) => drop(
                        self.outgoing.insert(self.last_outgoing_id, (client.handle(), interaction)),
                    ),
                    Err(error) => answer(client, &interaction, Err(error)),
                }
            }
        }
        if self.waker.take_woken() || self.incoming.len() > incoming_before {
            self.incoming.retain_mut(|(id, request)| {
                self.waker.poll(request).map(|it| producer.calls.answer(*id, it, context)).is_none()
            });
        }
        if is_sweep {
            self.proxies.retain(|_, proxy| !proxy.is_idle(now));
            if !self.proxies.is_empty() {
                self.alarm.set(now + SWEEP_INTERVAL);
            }
        }
    }

    /// Has every session leave, so that watchers need not wait for a time-out.
    pub(super) fn leave(&self) -> Vec<Request<()>> {
        self.proxies.values().filter_map(Proxy::client).map(|client| client.leave()).collect()
    }
}

fn send(client: &Handle, call: &IncomingCall) -> (u64, Request<Bytes>) {
    (call.id, client.interact(&call.object, &call.command, &call.payload))
}

fn outgoing_call(interaction: &Interaction) -> Result<OutgoingCall, Error> {
    Ok(OutgoingCall {
        from: Label::new("sender", interaction.from())?,
        object: interaction.object().clone(),
        command: Label::new("command", interaction.command())?,
        payload: interaction.payload().clone(),
    })
}

fn answer(client: &Handle, interaction: &Interaction, result: Result<Bytes, Error>) {
    // It fails only if the session has ended, and then the sender's time-out tells it.
    _ = match result {
        Ok(reply) => client.reply(interaction, reply),
        // A refusal would say that nothing was applied.
        Err(error) if error.kind() == ErrorKind::TimedOut => Ok(()),
        Err(error) => client.refuse(interaction, &error.to_string()),
    };
}
