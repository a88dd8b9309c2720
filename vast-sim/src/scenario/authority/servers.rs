//! What the two game servers do. Both write objects and messages, and hand objects to each other. The first also
//! decides the players' groups and tethers.

use std::time::Duration;

use vast_client::engine::{Completion, Delivery};
use vast_client::{Area, ErrorKind, Event, Input, Point, Put, Role};
use vast_core::name::ObjectName;
use vast_core::wire::access::{Assignment, Audience, LeaveCause};
use vast_core::wire::client::SubscriptionSpec;
use vast_core::wire::object::{Object, WatchSpec};

use super::forgery::name;
use super::game::Game;
use super::marker;
use super::people::{GROUPS, KICK_REASON, PLAYERS, SERVERS, avatar_of};
use super::record::{Applied, Command, Message, NEVER, Plan, Secret, Version};
use crate::history::Span;
use crate::oracle::{Spot, spot};
use crate::violation::{Violation, require, violation};

const UNITS_MAX: usize = 24;

type Act = fn(&mut Game, usize) -> Result<(), Violation>;

pub(super) fn begin(game: &mut Game, server: usize) {
    let (session, area) = (game.session(server).0, Area::everywhere());
    let watch = WatchSpec {
        area: area.clone(),
        follow: false,
        kinds: Vec::new(),
        leave_margin: 0.0,
        falloff: None,
        echo: false,
        is_for_servers: false,
    };
    let subscription =
        SubscriptionSpec { channel: name("world"), area, follow: false, echo: false };
    // Only one looks, so that the other's matcher has no copies but those that players need.
    let asked = if server == 0 {
        session.subscribe(0, subscription).and(session.watch(0, watch)).map(drop)
    } else {
        Ok(())
    };
    asked.and(session.presence()).expect("a server may do that");
}

pub(super) fn make_avatars(game: &mut Game) {
    for person in PLAYERS {
        let (avatar, put) =
            (avatar_of(person.name), Put::at(near_the_middle(game)).precision(0.25));
        let (session, now) = game.session(0);
        session.put(now, &avatar, put.controller(person.name)).expect("a server may do that");
        let plan =
            Plan { groups: person.team.into_iter().collect(), tether: person.team.map(|_| avatar) };
        game.record.plans.insert(person.name, vec![(Duration::ZERO, plan)]);
    }
    note_versions(game, 0);
}

/// Play is in a part of the map that several matchers share, so that much is near the edge of someone's sight.
fn near_the_middle(game: &mut Game) -> Spot {
    let reach = game.dice.one_of([120, 250, 500]);
    game.dice.near(spot(500, 500), reach)
}

/// Writes down what the server's objects are now. It must be called after each change of one.
pub(super) fn note_versions(game: &mut Game, server: usize) {
    let made = game.now();
    for object in game.actors[server].session.managed() {
        let versions =
            game.record.objects.entry((object.name.to_string(), object.birth)).or_default();
        let (term, number) = (object.term, object.version);
        if !versions.iter().rev().any(|it| (it.term, it.number) == (term, number)) {
            let (at, audience) = (object.motion.position, object.access.audience.clone());
            versions.push(Version {
                made,
                term,
                number,
                at,
                audience,
                state: marker::find(&object.state).pop(),
            });
        }
    }
}

pub(super) fn hear(game: &mut Game, server: usize, event: Event) -> Result<(), Violation> {
    match event {
        Event::Joined { name, role, .. } => {
            let player = PLAYERS.iter().map(|it| it.name).find(|it| *it == name);
            require!(
                player.is_none() || role == Role::Player,
                Rights,
                "{name} has joined as a {role:?}"
            );
            if let Some(player) = player.filter(|_| server == 0) {
                game.director.present.insert(player);
                game.director.astray.insert(player);
            }
            game.record.logins[server].presence.push((name, None));
        }
        Event::Left { name, cause, .. } => {
            game.director.present.retain(|it| server != 0 || *it != name);
            game.record.logins[server].presence.push((name, Some(cause)));
        }
        Event::Input(input) => apply(game, server, &input)?,
        Event::Offer(offer) => {
            let is_wanted = offer.role() == Role::Server || game.dice.percent(80);
            _ = game.session(server).0.judge(&offer, if is_wanted { Ok(()) } else { Err("no") });
        }
        Event::Revoked { object, .. } => {
            game.record.revoked.push((game.world.network.now(), object.to_string()))
        }
        Event::Closed(error) => {
            return Err(violation!(Rights, "the server c{server} was closed: {error}"));
        }
        _ => {}
    }
    Ok(())
}

fn apply(game: &mut Game, server: usize, input: &Input) -> Result<(), Violation> {
    require!(**input.object() == avatar_of(input.from()), Rights, "c{server} got {input:?}");
    if let Ok(login) = input.payload()[..].try_into().map(u32::from_le_bytes) {
        game.record.inputs.push(Applied { server, login: login as usize, number: input.number() });
    }
    let avatar = game.actors[server].session.managed().find(|it| it.name == *input.object());
    let at = avatar
        .ok_or_else(|| violation!(Inputs, "c{server} does not manage that of {input:?}"))?
        .motion
        .position;
    let to =
        Point::new(at.x() + game.dice.int(-2..=2) as f64, at.y() + game.dice.int(-2..=2) as f64);
    let (session, now) = game.session(server);
    let result = session.put(now, input.object(), Put::at(to));
    require!(result.is_ok(), Inputs, "c{server} cannot apply {input:?}: {result:?}");
    note_versions(game, server);
    Ok(())
}

pub(super) fn complete(game: &mut Game, login: usize, completion: &Completion) {
    if let Some((_, span)) = game.record.gives.get_mut(&(login, completion.request)) {
        span.to = game.world.network.now();
    }
    let Some(index) =
        (login == 0).then(|| game.director.open.remove(&completion.request)).flatten()
    else {
        return;
    };
    let command = &mut game.record.commands[index];
    (command.answered, command.has_failed) = (game.world.network.now(), completion.result.is_err());
    game.director.astray.extend(command.has_failed.then_some(command.client));
    let (client, assignment) = (command.client, command.assignment.clone());
    let is_in_doubt =
        completion.result.as_ref().is_err_and(|it| it.kind() == ErrorKind::Unconfirmed);
    let last = game.record.logins.iter().rfind(|it| it.person.name == client);
    let is_kicked = last.is_some_and(|it| matches!(it.ending, Some((_, LeaveCause::Kicked))));
    if is_in_doubt && is_kicked && matches!(assignment, Assignment::Disconnect { .. }) {
        self::command(game, client, assignment);
    }
}

pub(super) fn step(game: &mut Game) -> Result<(), Violation> {
    let acts: [(u32, Act); 10] = [
        (10, create),
        (120, write),
        (10, emit),
        (2, remove),
        (8, give),
        (30, publish),
        (8, regroup),
        (4, attach),
        (1, kick),
        (2, walk),
    ];
    repair(game);
    for server in 0..SERVERS.len() {
        game.dice.weighted(&acts)(game, server)?;
        note_versions(game, server);
    }
    Ok(())
}

/// Sends the whole plan to each player that may not have it.
pub(super) fn repair(game: &mut Game) {
    for client in std::mem::take(&mut game.director.astray) {
        if game.director.present.contains(client) {
            let Plan { groups, tether } = game.record.plan(client);
            let (add, remove): (Vec<_>, Vec<_>) =
                GROUPS.map(name).into_iter().partition(|it| groups.contains(it.as_str()));
            command(game, client, Assignment::Groups { add, remove });
            command(game, client, attachment(tether.as_deref()));
        }
    }
}

fn attachment(object: Option<&str>) -> Assignment {
    Assignment::Attach { object: object.map(|it| ObjectName::new(it).expect("the name is valid")) }
}

fn command(game: &mut Game, client: &'static str, assignment: Assignment) {
    let request =
        game.session(0).0.assign(client, assignment.clone()).expect("a server may do that");
    tracing::info!(client, ?assignment, ?request, "command");
    game.director.open.insert(request, game.record.commands.len());
    game.record.commands.push(Command {
        client,
        assignment,
        asked: game.now(),
        answered: NEVER,
        has_failed: false,
    });
}

fn replan(game: &mut Game, client: &'static str, plan: Plan, assignment: Assignment) {
    game.record.plans.entry(client).or_default().push((game.world.network.now(), plan));
    command(game, client, assignment);
}

fn regroup(game: &mut Game, _: usize) -> Result<(), Violation> {
    let (client, group) = (game.dice.one_of(PLAYERS).name, game.dice.one_of(GROUPS));
    let mut plan = game.record.plan(client);
    let (add, remove) = match plan.groups.remove(group) {
        true => (Vec::new(), vec![name(group)]),
        false => (vec![name(group)], Vec::new()),
    };
    plan.groups.extend(add.first().map(|_| group));
    replan(game, client, plan, Assignment::Groups { add, remove });
    Ok(())
}

fn attach(game: &mut Game, _: usize) -> Result<(), Violation> {
    let (client, other) = (game.dice.one_of(PLAYERS).name, game.dice.one_of(PLAYERS).name);
    let tether = game.dice.one_of([Some(client), Some(client), Some(other), None]).map(avatar_of);
    let assignment = attachment(tether.as_deref());
    replan(game, client, Plan { tether, ..game.record.plan(client) }, assignment);
    Ok(())
}

fn kick(game: &mut Game, _: usize) -> Result<(), Violation> {
    let Some(login) = game.dice.pick(&game.playing()) else { return Ok(()) };
    let (now, log) = (game.now(), &mut game.record.logins[login]);
    if game.director.present.contains(log.person.name)
        && now - log.ready > Duration::from_millis(1500)
        && game.dice.percent(25)
    {
        let client = log.person.name;
        log.ending = Some((now, LeaveCause::Kicked));
        command(game, client, Assignment::Disconnect { reason: KICK_REASON.to_owned() });
    }
    Ok(())
}

fn walk(game: &mut Game, server: usize) -> Result<(), Violation> {
    let to = game.dice.on_map();
    game.session(server).0.move_to(to.into()).map_err(|error| violation!(Live, "{error}"))
}

/// `None` is everyone.
fn audience(game: &mut Game, may_be_anywhere: bool) -> Option<Audience> {
    let dice = &mut game.dice;
    let names = dice.percent(35).then(|| name(dice.one_of(PLAYERS).name)).into_iter().collect();
    let groups = dice.percent(70).then(|| name(dice.one_of(GROUPS))).into_iter().collect();
    let is_anywhere = may_be_anywhere && dice.percent(25);
    dice.percent(75).then_some(Audience { names, groups, is_anywhere })
}

fn for_sdk(audience: Option<&Audience>) -> vast_client::Audience {
    let Some(Audience { names, groups, is_anywhere }) = audience else {
        return vast_client::Audience::all();
    };
    let listed = vast_client::Audience::new()
        .names(names.iter().map(|it| it.as_str()))
        .groups(groups.iter().map(|it| it.as_str()));
    if *is_anywhere { listed.anywhere() } else { listed }
}

/// Mostly short, and at times too long for a datagram or long enough to go in pieces.
fn copies(game: &mut Game) -> usize {
    game.dice.weighted(&[(60, 1), (3, 200), (1, 2500)])
}

fn any_object(game: &mut Game, server: usize) -> Option<Object> {
    let mut objects: Vec<_> = game.actors[server].session.managed().collect();
    objects.sort_by_key(|object| &object.name);
    game.dice.pick(&objects).cloned()
}

fn create(game: &mut Game, server: usize) -> Result<(), Violation> {
    if game.director.units - game.record.removed.len() >= UNITS_MAX {
        return Ok(());
    }
    game.director.units += 1;
    let (unit, audience) = (format!("unit/{}", game.director.units), audience(game, true));
    let put =
        Put::at(near_the_middle(game)).precision(game.dice.one_of([0.0, 0.25])).events_kept(4);
    tracing::info!(server, unit, ?audience, "create");
    let (session, now) = game.session(server);
    session
        .put(now, &unit, put.audience(for_sdk(audience.as_ref())))
        .map(drop)
        .map_err(|error| violation!(Live, "{error}"))
}

fn write(game: &mut Game, server: usize) -> Result<(), Violation> {
    let Some(object) = any_object(game, server) else { return Ok(()) };
    let from = spot(object.motion.position.x() as i64, object.motion.position.y() as i64);
    let to = if game.dice.percent(8) { near_the_middle(game) } else { game.dice.near(from, 10) };
    let (mut put, mut expected) = (Put::at(to), object.access.audience.as_deref().cloned());
    if game.dice.percent(30) {
        let id = game.record.add_secret(Secret::State((object.name.to_string(), object.birth)));
        put = put.state(marker::make(id, copies(game)));
    }
    if game.dice.percent(if object.name.kind() == "avatar" { 3 } else { 15 }) {
        expected = audience(game, true);
        put = put.audience(for_sdk(expected.as_ref()));
    }
    let (session, now) = game.session(server);
    // It fails while the object is changing hands.
    if session.put(now, &object.name, put).is_ok() {
        let written = session.managed().find(|it| it.name == object.name);
        tracing::info!(server, %object.name, version = written.map(|it| it.version), ?to, ?expected, "put");
        let has_it = written.is_some_and(|it| it.access.audience.as_deref() == expected.as_ref());
        require!(has_it, NeedToKnow, "{written:?} should have the audience {expected:?}");
    }
    Ok(())
}

fn emit(game: &mut Game, server: usize) -> Result<(), Violation> {
    let Some(object) = any_object(game, server) else { return Ok(()) };
    let key = (object.name.to_string(), object.birth);
    let current = game.record.objects[&key]
        .iter()
        .rposition(|it| (it.term, it.number) == (object.term, object.version));
    let id = game.record.add_secret(Secret::Event(key, current.unwrap_or_default()));
    tracing::info!(server, %object.name, "emit #{id}");
    _ = game.session(server).0.emit(&object.name, &marker::make(id, 1));
    Ok(())
}

fn remove(game: &mut Game, server: usize) -> Result<(), Violation> {
    let Some(object) = any_object(game, server).filter(|it| it.name.kind() == "unit") else {
        return Ok(());
    };
    let session = game.session(server).0;
    if session.remove(&object.name).is_ok() {
        tracing::info!(server, %object.name, "remove");
        game.record.removed.insert((object.name.to_string(), object.birth));
    }
    Ok(())
}

fn give(game: &mut Game, server: usize) -> Result<(), Violation> {
    let Some(object) = any_object(game, server) else { return Ok(()) };
    // A give goes to whoever has that name, so a careful server gives only to one that it knows to be there.
    let is_impostor = |login: &usize| {
        *login >= SERVERS.len() && game.record.logins[*login].person.name == SERVERS[1 - server]
    };
    if !(0..game.actors.len())
        .filter(is_impostor)
        .any(|login| game.actors[login].session.ending().is_none())
    {
        let (session, now) = game.session(server);
        let request = session.give(now, &object.name, SERVERS[1 - server]);
        tracing::info!(server, %object.name, ?request, "give");
        let give = (object.name.to_string(), Span::since(game.now()));
        game.record.gives.extend(request.ok().map(|request| ((server, request), give)));
    }
    Ok(())
}

fn publish(game: &mut Game, server: usize) -> Result<(), Violation> {
    let place = game.dice.percent(70).then(|| near_the_middle(game).into());
    let delivery = game.dice.weighted(&[
        (6, Delivery::Reliable),
        (3, Delivery::Unreliable),
        (1, Delivery::Bulk),
    ]);
    let channel = game.dice.one_of(["world", "world", "world", "staff"]);
    send(game, server, (channel, place), delivery);
    Ok(())
}

/// Each server tells an audience something, wherever it is.
pub(super) fn announce(game: &mut Game) {
    (0..SERVERS.len()).for_each(|server| send(game, server, ("world", None), Delivery::Reliable));
}

fn send(
    game: &mut Game,
    server: usize,
    (channel, place): (&'static str, Option<Point>),
    delivery: Delivery,
) {
    let (audience, copies) = (audience(game, false), copies(game));
    let (to, listed) = (
        (channel, place.map_or(Area::everywhere(), Area::point).into()),
        for_sdk(audience.as_ref()),
    );
    let message = Message {
        made: game.now(),
        channel,
        audience,
        place,
        is_reliable: delivery == Delivery::Reliable,
    };
    tracing::info!(server, ?message, "publish #{}", game.record.secrets.len());
    let id = game.record.add_secret(Secret::Message(message));
    game.session(server)
        .0
        .publish_to(to, &listed, delivery, &marker::make(id, copies))
        .expect("a server may do that");
}
