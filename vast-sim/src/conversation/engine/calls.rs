//! From a conversation's calls to a session's operations, and from their results to outcomes.

use std::collections::BTreeMap;
use std::time::Duration;

use vast_client::engine::{Completion, Delivery, RequestId, Session, SessionConfig};
use vast_client::{Area, Audience, Error, ErrorKind, Interaction, Offer, Point, Put, Time};
use vast_core::name::{Name, ObjectName};
use vast_core::wire::access::Assignment;
use vast_core::wire::client::SubscriptionSpec;
use vast_core::wire::object::{Falloff, WatchSpec};

use crate::conversation::format::{self, Call, Connect, Extras, Op, Place, Shape, Watch};

#[derive(Clone)]
enum Interest {
    Subscription(SubscriptionSpec),
    Watch(WatchSpec),
}

/// What later calls, events and completions refer to.
#[derive(Default)]
pub(super) struct Calls {
    /// The call of each open request.
    requests: BTreeMap<RequestId, u32>,
    /// By the call that made each, whose number is also its id.
    interests: BTreeMap<u32, Interest>,
    /// The call that returned each number of a send.
    pub(super) sends: BTreeMap<u64, u32>,
    pub(super) interactions: Vec<Interaction>,
    pub(super) offers: Vec<Offer>,
    pub(super) is_leaving: bool,
}

impl Calls {
    /// The outcome, if the call has one at once.
    pub(super) fn perform(
        &mut self,
        session: &mut Session,
        now: Time,
        call: &Call,
    ) -> Option<String> {
        match self.try_perform(session, now, call) {
            Ok(outcome) => outcome.map(str::to_owned),
            Err(error) => Some(describe_error(&error)),
        }
    }

    fn try_perform(
        &mut self,
        session: &mut Session,
        now: Time,
        &Call { n, ref op }: &Call,
    ) -> Result<Option<&'static str>, Error> {
        let mut request = None;
        match op {
            Op::Connect(_) => {
                return Err(Error::new(ErrorKind::Other, "only the first call connects"));
            }
            Op::Move { to } => session.move_to(point(to))?,
            Op::Subscribe { channel, area: shape, follow, echo } => {
                let (channel, area) = (Name::new("channel", channel)?, area(shape));
                let spec = SubscriptionSpec { channel, area, follow: *follow, echo: *echo };
                request = Some(self.set_interest(session, n, Interest::Subscription(spec))?);
            }
            Op::Watch(watch) => {
                request =
                    Some(self.set_interest(session, n, Interest::Watch(watch_spec(watch)?))?);
            }
            Op::SetArea { of, area: shape, follow } => {
                let mut interest = self.interests[of].clone();
                match &mut interest {
                    Interest::Subscription(spec) => {
                        (spec.area, spec.follow) = (area(shape), *follow)
                    }
                    Interest::Watch(spec) => (spec.area, spec.follow) = (area(shape), *follow),
                }
                request = Some(self.set_interest(session, *of, interest)?);
            }
            Op::Cancel { of } => {
                request = Some(match self.interests[of] {
                    Interest::Subscription(_) => session.unsubscribe(*of)?,
                    Interest::Watch(_) => session.unwatch(*of)?,
                });
            }
            Op::SetBudget { bytes_per_second, nearest } => {
                session.set_budget(*bytes_per_second, *nearest)?;
            }
            Op::Publish { channel, area: shape, payload, reliable, bulk, follow, audience } => {
                let scope = if *follow { area(shape).following() } else { area(shape).into() };
                let audience = audience.as_ref().map_or_else(Audience::all, audience_of);
                let delivery = match (bulk, reliable) {
                    (true, _) => Delivery::Bulk,
                    (_, true) => Delivery::Reliable,
                    _ => Delivery::Unreliable,
                };
                let number = session.publish_to(
                    (channel, scope),
                    &audience,
                    delivery,
                    payload.as_bytes(),
                )?;
                self.sends.insert(number, n);
            }
            Op::Send { to, payload, bulk } => {
                let send = if *bulk { Session::send_bulk } else { Session::send };
                self.sends.insert(send(session, to, payload.as_bytes())?, n);
            }
            Op::Flush => request = Some(session.flush()?),
            Op::Room => request = Some(session.room()?),
            Op::Create { path, at, velocity, state, events_kept, extras } => {
                let put = put_of(at, *velocity, extras).state(state);
                session.put(now, path, put.events_kept(*events_kept))?;
            }
            Op::Update { object, at, velocity, state, threshold, extras } => {
                let mut put = put_of(at, *velocity, extras).threshold(*threshold);
                if let Some(state) = state {
                    put = put.state(state);
                }
                return Ok((!session.put(now, object, put)?).then_some("unchanged"));
            }
            Op::Emit { object, payload } => session.emit(object, payload.as_bytes())?,
            Op::Remove { object } => session.remove(object)?,
            Op::Give { object, to } => request = Some(session.give(now, object, to)?),
            Op::SetEventFloor { object, number } => session.set_event_floor(object, *number)?,
            Op::SetAdopts { adopts } => session.set_adopts(*adopts),
            Op::Interact { object, command, payload } => {
                request = Some(session.interact(now, object, command, payload.as_bytes())?);
            }
            Op::Reply { interaction, payload } => {
                session.answer(&self.interactions[*interaction], Ok(payload.as_bytes()))?;
            }
            Op::Refuse { interaction, reason } => {
                session.answer(&self.interactions[*interaction], Err(reason))?;
            }
            Op::Renew { token } => session.set_token(token.clone()),
            Op::Input { object, payload } => _ = session.input(object, payload.as_bytes())?,
            Op::Presence => request = Some(session.presence()?),
            Op::Group { client, add, remove } => {
                let (add, remove) = (groups(add)?, groups(remove)?);
                request = Some(session.assign(client, Assignment::Groups { add, remove })?);
            }
            Op::Attach { client, object } => {
                let object = Some(ObjectName::new(object)?);
                request = Some(session.assign(client, Assignment::Attach { object })?);
            }
            Op::Detach { client } => {
                request = Some(session.assign(client, Assignment::Attach { object: None })?);
            }
            Op::Disconnect { client, reason } => {
                let reason = reason.clone();
                request = Some(session.assign(client, Assignment::Disconnect { reason })?);
            }
            Op::JudgeOffers => session.judge_offers(),
            Op::Accept { offer } => session.judge(&self.offers[*offer], Ok(()))?,
            Op::Decline { offer, reason } => session.judge(&self.offers[*offer], Err(reason))?,
            Op::Leave => {
                request = Some(session.leave()?);
                self.is_leaving = true;
            }
        }
        self.requests.extend(request.map(|request| (request, n)));
        Ok(None)
    }

    fn set_interest(
        &mut self,
        session: &mut Session,
        id: u32,
        interest: Interest,
    ) -> Result<RequestId, Error> {
        self.interests.insert(id, interest.clone());
        match interest {
            Interest::Subscription(spec) => session.subscribe(id, spec),
            Interest::Watch(spec) => session.watch(id, spec),
        }
    }

    /// The call that has ended, and its outcome.
    pub(super) fn complete(&mut self, Completion { request, result }: Completion) -> (u32, String) {
        let outcome = match result {
            Ok(reply) if reply.is_empty() => "ok".to_owned(),
            Ok(reply) => format!("ok {}", String::from_utf8_lossy(&reply)),
            Err(error) => describe_error(&error),
        };
        (self.requests.remove(&request).expect("a request completes once"), outcome)
    }
}

/// The kind, as the browser SDK spells it. Only a refusal's text is the same in both SDKs.
pub(super) fn describe_error(error: &Error) -> String {
    let mut kind = format!("{:?}", error.kind());
    kind[..1].make_ascii_lowercase();
    if error.kind() == ErrorKind::Refused { format!("{kind} {error}") } else { kind }
}

pub(super) fn config(connect: &Connect) -> SessionConfig {
    SessionConfig {
        entries: connect.entries.iter().map(|entry| entry.as_str().into()).collect(),
        token: connect.token.clone(),
        position: point(&connect.at),
        adopts: connect.adopts,
        connect_timeout: Duration::from_millis(connect.connect_timeout_ms),
        resume_timeout: Duration::from_millis(connect.resume_timeout_ms),
        reply_timeout: Duration::from_millis(connect.reply_timeout_ms),
        ..SessionConfig::default()
    }
}

fn watch_spec(watch: &Watch) -> Result<WatchSpec, Error> {
    let kinds = watch.types.iter().map(|kind| Name::segment("object type", kind));
    let falloff = watch.falloff.map(|(r_full, r_min, sleep_ms)| Falloff {
        r_full,
        r_min,
        max_sleep: Duration::from_millis(sleep_ms),
    });
    let Watch { follow, echo, leave_margin, .. } = *watch;
    let kinds = kinds.collect::<Result<_, _>>()?;
    Ok(WatchSpec {
        area: area(&watch.area),
        follow,
        kinds,
        leave_margin,
        falloff,
        echo,
        is_for_servers: watch.servers_only,
    })
}

fn put_of(at: &Place, velocity: [f32; 3], extras: &Extras) -> Put {
    let mut put = Put::at(point(at)).velocity(velocity);
    if let Some(parts) = extras.rotation {
        put = put.rotation(parts.map(|part| part as f32));
    }
    if let Some(distance) = extras.precision {
        put = put.precision(distance);
    }
    if let Some(part) = extras.rotation_precision {
        put = put.rotation_precision(part);
    }
    if let Some(audience) = &extras.audience {
        put = put.audience(audience_of(audience));
    }
    if let Some(name) = extras.controller.as_deref() {
        put = put.controller(Some(name).filter(|name| !name.is_empty()));
    }
    if let Some(number) = extras.last_input {
        put = put.last_input(number);
    }
    put
}

fn audience_of(audience: &format::Audience) -> Audience {
    let format::Audience::Only { names, groups, anywhere } = audience else {
        return Audience::all();
    };
    let audience = Audience::new().names(names).groups(groups);
    if *anywhere { audience.anywhere() } else { audience }
}

fn groups(names: &[String]) -> Result<Vec<Name>, Error> {
    names.iter().map(|name| Name::new("group", name)).collect()
}

fn point(place: &Place) -> Point {
    place.get(2).map_or(Point::new(place[0], place[1]), |&z| Point::new_3d(place[0], place[1], z))
}

fn area(shape: &Shape) -> Area {
    match shape {
        Shape::Point(at) => Area::point(point(at)),
        Shape::Circle(at, radius) => Area::circle(point(at), *radius),
        Shape::Rect(min, max) => Area::rect(point(min), point(max)),
        Shape::Polygon(vertices) => Area::polygon(vertices.iter().map(point)),
        Shape::Sphere(at, radius) => Area::sphere(point(at), *radius),
        Shape::Everywhere => Area::everywhere(),
    }
}
