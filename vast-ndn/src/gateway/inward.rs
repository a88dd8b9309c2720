//! NDN producers' objects in the cluster, and interactions both ways.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use vast_client::{Error, ErrorKind, Handle, Interaction, Request, Time};
use vast_core::name::Name as Label;

use super::bell::{Bell, poll};
use super::proxy::Proxy;
use super::seat::Door;
use crate::consumer::{Errand, News, Pace};
use crate::producer::Duty;
use crate::station::Station;
use crate::timing::Alarm;

/// Each has a session, with a thread and a socket.
const OWNERS_MAX: usize = 1024;
const CARRIED_MAX: usize = 4096;
/// How often seats are tried again, and idle ones given up.
const SWEEP_INTERVAL: Duration = Duration::from_millis(500);

#[derive(Debug)]
pub(super) struct Inward {
    door: Door,
    /// Whether the ticket lets the gateway log in under other names.
    pub(super) has_seats: bool,
    proxies: BTreeMap<Label, Proxy>,
    /// Interactions from NDN that wait for the cluster, by duty.
    carried: Vec<(u64, Request<Bytes>)>,
    /// Interactions from the cluster that wait for NDN, by errand.
    errands: BTreeMap<u64, (Handle, Interaction)>,
    last_errand: u64,
    bell: Bell,
    pub(super) alarm: Alarm,
}

impl Inward {
    pub(super) fn new(door: Door, has_seats: bool, bell: Bell) -> Self {
        let (proxies, carried, errands, alarm) = Default::default();
        Self { door, has_seats, proxies, carried, errands, last_errand: 0, bell, alarm }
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
            self.proxies.insert(name.clone(), Proxy::new(name, self.bell.another(), now));
            self.alarm.set(now + SWEEP_INTERVAL);
        }
        self.proxies.get_mut(owner)
    }

    pub(super) fn take_news(&mut self, station: &mut Station) {
        let Station { consumer, producer, port, .. } = station;
        while let Some(news) = consumer.poll() {
            match news {
                // Applications also list what they have from this gateway.
                News::Named(name) if !self.has_seats || producer.shelf.get(&name).is_some() => {}
                News::Named(name) => consumer.follow(name, false, port),
                News::Seen(object) => match self.proxy(object.name.owner(), port.now) {
                    Some(proxy) => {
                        consumer.pace(
                            &object.name,
                            Pace { sleep: Duration::ZERO, wants_events: true },
                            port,
                        );
                        proxy.put(object, port.now);
                    }
                    None => {
                        port.counters.shed += 1;
                        consumer.pace(
                            &object.name,
                            Pace { sleep: SWEEP_INTERVAL, wants_events: false },
                            port,
                        );
                    }
                },
                News::Gone { name, .. } => {
                    self.proxies
                        .get_mut(name.owner())
                        .into_iter()
                        .for_each(|it| it.remove(&name, port.now));
                }
                News::Emitted { name, payload, .. } => {
                    if let Some(proxy) = self.proxies.get_mut(name.owner()) {
                        proxy.emit(&name, payload);
                    }
                }
                News::Skipped { name, numbers } => {
                    tracing::debug!("missed events {numbers:?} of {name:?}")
                }
                News::Answered(id, result) => {
                    if let Some((client, interaction)) = self.errands.remove(&id) {
                        answer(&client, &interaction, result);
                    }
                }
            }
        }
    }

    /// Sends an interaction into the cluster, under its sender's name if it has one.
    pub(super) fn carry(&mut self, duty: Duty, station: &mut Station) {
        let (id, now) = (duty.id, station.port.now);
        let has_room = self.carried.len() < CARRIED_MAX
            && match duty.from.clone().filter(|_| self.has_seats) {
                Some(from) => self.proxy(&from, now).is_some_and(|proxy| proxy.queue(duty, now)),
                None => {
                    self.carried.push(send(&self.door.gateway, &duty));
                    self.bell.ring();
                    true
                }
            };
        if !has_room {
            station.port.counters.shed += 1;
            let full =
                Error::new(ErrorKind::Limit, "the gateway has too many senders or interactions");
            station.producer.duties.answer(id, Err(full), &mut station.port);
        }
    }

    pub(super) fn turn(&mut self, station: &mut Station) {
        let Station { consumer, producer, port, .. } = station;
        let (now, carried_before) = (port.now, self.carried.len());
        let is_sweep = self.alarm.rings(now);
        for proxy in self.proxies.values_mut().filter(|proxy| proxy.bell.has_rung() || is_sweep) {
            let (interactions, duties) = proxy.turn(&self.door, now);
            let Some(client) = proxy.client() else { continue };
            self.carried.extend(duties.iter().map(|duty| send(client, duty)));
            for interaction in interactions {
                self.last_errand += 1;
                match errand(&interaction)
                    .and_then(|it| consumer.interact(self.last_errand, it, port))
                {
                    Ok(()) => {
                        drop(self.errands.insert(self.last_errand, (client.handle(), interaction)))
                    }
                    Err(error) => answer(client, &interaction, Err(error)),
                }
            }
        }
        if self.bell.has_rung() || self.carried.len() > carried_before {
            self.carried.retain_mut(|(id, request)| {
                poll(request, &self.bell.waker)
                    .map(|it| producer.duties.answer(*id, it, port))
                    .is_none()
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

fn send(client: &Handle, duty: &Duty) -> (u64, Request<Bytes>) {
    (duty.id, client.interact(&duty.object, &duty.command, &duty.payload))
}

fn errand(interaction: &Interaction) -> Result<Errand, Error> {
    Ok(Errand {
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
