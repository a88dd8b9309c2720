//! What the players do. A cheater's SDK plays like any other, beside the frames that it adds.

use std::time::Duration;

use vast_client::engine::Delivery;
use vast_client::{Area, Audience, ErrorKind, Event, Put};
use vast_core::wire::access::LeaveCause;
use vast_core::wire::client::SubscriptionSpec;
use vast_core::wire::object::WatchSpec;

use super::forgery::name;
use super::game::Game;
use super::marker;
use super::people::{
    Conduct, KICK_REASON, LEAVE_MARGIN, PLAYERS, SERVERS, SIGHT, avatar_of, person,
};
use crate::violation::{Violation, require};

/// A shorter stay may be over before a server hears of it.
const STAY_MIN: Duration = Duration::from_millis(1500);

pub(super) fn begin(game: &mut Game, login: usize) {
    let follow = game.record.logins[login].person.team.is_some();
    let area = if follow { Area::circle((0.0, 0.0), SIGHT) } else { Area::everywhere() };
    let session = game.session(login).0;
    let subscription =
        SubscriptionSpec { channel: name("world"), area: area.clone(), follow, echo: false };
    let watch = WatchSpec {
        area,
        follow,
        kinds: Vec::new(),
        leave_margin: LEAVE_MARGIN,
        falloff: None,
        echo: false,
        is_for_servers: false,
    };
    // A cheater may have been closed at once, or have hidden its rights from its SDK.
    _ = session.subscribe(0, subscription).and(session.watch(0, watch));
}

pub(super) fn hear(game: &mut Game, login: usize, event: Event) -> Result<(), Violation> {
    let log = &mut game.record.logins[login];
    match event {
        Event::Message(message) => log.messages.extend(marker::find(message.payload())),
        Event::Closed(error) if log.person.conduct == Conduct::Honest => {
            let is_expected = match log.ending.map(|ending| ending.1) {
                Some(LeaveCause::Kicked) => {
                    error.kind() == ErrorKind::Banned && error.to_string() == KICK_REASON
                }
                Some(LeaveCause::Replaced) => error.kind() == ErrorKind::Replaced,
                cause => cause.is_some(),
            };
            require!(
                is_expected,
                Live,
                "c{login} was closed: {error}, and its end was {:?}",
                log.ending
            );
        }
        _ => {}
    }
    Ok(())
}

pub(super) fn step(game: &mut Game) {
    for login in game.playing() {
        let person = game.record.logins[login].person;
        if person.conduct != Conduct::Server && game.dice.percent(30) {
            send_input(game, login);
        }
        if person.conduct == Conduct::Cheating {
            cheat(game, login);
        }
    }
    let Some(login) = game.dice.pick(&game.playing()).filter(|login| *login >= SERVERS.len())
    else {
        return;
    };
    let (to, roll) = (game.dice.on_map(), game.dice.int(0..=999));
    let is_settled = game.now() - game.record.logins[login].ready > STAY_MIN;
    match roll {
        // Only an untethered player's SDK takes it.
        0..40 => _ = game.session(login).0.move_to(to.into()),
        40..80 => {
            let to = ("chat", Area::around_me(SIGHT));
            _ = game.session(login).0.publish_to(
                to,
                &Audience::all(),
                Delivery::Reliable,
                b"hello",
            );
        }
        80..86 if is_settled => end(game, login),
        // An offer goes to whoever has its receiver's name when it arrives.
        86..88 if game.record.gives.values().all(|(_, span)| span.to <= game.now()) => {
            game.log_in(person(SERVERS[roll as usize % 2], Conduct::Cheating, None))
        }
        88..120 => log_in_again(game),
        _ => {}
    }
}

pub(super) fn send_input(game: &mut Game, login: usize) {
    let (now, log) = (game.now(), &game.record.logins[login]);
    if log.person.conduct != Conduct::Server && log.ending.is_none() {
        let avatar = avatar_of(log.person.name);
        let number = game.session(login).0.input(&avatar, &(login as u32).to_le_bytes());
        game.record.logins[login].inputs.extend(number.ok().map(|number| (now, number)));
    }
}

fn cheat(game: &mut Game, login: usize) {
    let (roll, at, id) = (game.dice.int(0..=999), game.dice.on_map(), game.now().as_micros());
    let is_impostor = SERVERS.contains(&game.record.logins[login].person.name);
    let (session, now) = game.session(login);
    let mut gift = None;
    if roll < 5 && !is_impostor {
        let pet = format!("pet/{id}");
        if session.put(now, &pet, Put::at(at)).is_ok()
            && session.give(now, &pet, SERVERS[0]).is_ok()
        {
            gift = session.managed().find(|object| object.name.ends_with(&pet)).cloned();
        }
    }
    if let Some(cheat) = &mut game.actors[login].cheat {
        cheat.forger.gifts.extend(gift);
        cheat.owed_frames += usize::from(roll < 150);
        cheat.wants_resume |= roll >= 994;
    }
}

/// Leaves, crashes, or is replaced. A kick is the first server's to order.
fn end(game: &mut Game, login: usize) {
    let (now, person) = (game.now(), game.record.logins[login].person);
    tracing::info!(login, "end");
    match game.dice.int(0..=2) {
        0 if game.session(login).0.leave().is_ok() => {
            game.record.logins[login].ending = Some((now, LeaveCause::Left))
        }
        1 if !SERVERS.contains(&person.name) => {
            game.record.logins[login].ending = Some((now, LeaveCause::Replaced));
            game.log_in(person);
        }
        _ => game.crash(login),
    }
}

/// Brings back a player whose last login is over.
fn log_in_again(game: &mut Game) {
    let person = game.dice.one_of(PLAYERS);
    let Some(last) = game.record.logins.iter().rposition(|it| it.person.name == person.name) else {
        return;
    };
    let has_crashed = matches!(game.record.logins[last].ending, Some((_, LeaveCause::Lost)));
    if has_crashed || game.actors[last].session.ending().is_some() {
        game.log_in(person);
    }
}
