//! Honest clients get all that they are allowed: messages, views, inputs and presence. Servers keep their objects.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use vast_core::grants::Role;
use vast_core::wire::access::{Assignment, Audience, LeaveCause};
use vast_core::wire::object::Object;

use super::super::game::Game;
use super::super::people::{Conduct, LEAVE_MARGIN, PLAYERS, SERVERS, SIGHT, avatar_of};
use super::super::record::{Login, Message, NEVER, Plan, Record, Secret};
use super::allowed::troubles;
use crate::history::Span;
use crate::tally::Tally;
use crate::violation::{Violation, require};

/// How long a message or an input can be on its way, with no fault.
const DELAY_MAX: Duration = Duration::from_secs(3);

pub(super) fn check(game: &Game, tally: &mut Tally) -> Result<(), Violation> {
    let troubles = troubles(&game.world.history);
    let objects = check_managers(game, &troubles)?;
    for (index, login) in game.record.logins.iter().enumerate() {
        match login.person.conduct {
            Conduct::Server => check_presence(game, login, troubles.is_empty(), tally)?,
            Conduct::Honest => {
                require!(
                    login.ready != NEVER || login.ending.is_some(),
                    Live,
                    "c{index} never got in"
                );
                check_messages(&game.record, (index, login), &troubles, tally)?;
                check_inputs(&game.record, (index, login), &troubles, tally)?;
            }
            Conduct::Cheating => {}
        }
    }
    game.playing()
        .into_iter()
        .skip(SERVERS.len())
        .try_for_each(|login| check_view(game, login, &objects, tally))
}

/// Gives the objects that the servers manage.
fn check_managers<'a>(
    game: &'a Game,
    troubles: &[Span],
) -> Result<BTreeMap<&'a str, &'a Object>, Violation> {
    let mut objects = BTreeMap::new();
    for object in game.actors[..SERVERS.len()].iter().flat_map(|actor| actor.session.managed()) {
        require!(
            objects.insert(object.name.as_str(), object).is_none(),
            Handover,
            "both manage {}",
            object.name
        );
    }
    let lost = game.record.objects.keys().find(|key| {
        !objects.contains_key(&*key.0)
            && !game.record.removed.contains(key)
            && SERVERS.iter().any(|it| key.0.starts_with(it))
    });
    require!(lost.is_none(), Handover, "nobody manages {lost:?}");
    // A give that a fault or the giver's resume has made fail may turn out to have succeeded.
    let is_excused = |(at, object): &&(Duration, String)| {
        let is_troubled = |span: Span| troubles.iter().any(|it| it.overlaps(span));
        let mut gives =
            game.record.gives.iter().filter(|(_, it)| it.0 == *object && it.1.from <= *at);
        is_troubled(Span::at(*at))
            || gives.any(|((giver, _), (_, span))| {
                is_troubled(*span)
                    || game.record.logins[*giver].resumes.iter().any(|at| span.contains(*at))
            })
    };
    let taken = game.record.revoked.iter().find(|it| !is_excused(it));
    require!(taken.is_none(), Rights, "a server has lost {taken:?}");
    Ok(objects)
}

fn includes(audience: Option<&Audience>, name: &str, plan: &Plan) -> bool {
    audience.is_none_or(|it| {
        it.names.iter().any(|it| it.as_str() == name)
            || it.groups.iter().any(|it| plan.groups.contains(it.as_str()))
    })
}

fn check_view(
    game: &Game,
    login: usize,
    objects: &BTreeMap<&str, &Object>,
    tally: &mut Tally,
) -> Result<(), Violation> {
    let (log, session) = (&game.record.logins[login], &game.actors[login].session);
    let (name, plan) = (log.person.name, game.record.plan(log.person.name));
    let place = plan.tether.as_ref().map(|tether| objects[tether.as_str()].motion.position);
    require!(
        place.is_none_or(|it| it == session.position()),
        Converge,
        "c{login} is at {}, not {place:?}",
        session.position()
    );
    for object in objects.values() {
        let (audience, seen) = (object.access.audience.as_deref(), session.object(&object.name));
        let is_within = |reach: f64| {
            let is_near =
                place.is_some_and(|place| place.distance(object.motion.position) <= reach);
            includes(audience, name, &plan)
                && (log.person.team.is_none()
                    || is_near
                    || audience.is_some_and(|it| it.is_anywhere))
        };
        let is_right = match seen {
            Some(seen) => {
                is_within(SIGHT + LEAVE_MARGIN)
                    && (seen.version(), seen.role()) == (object.version, Role::Server)
            }
            None => !is_within(SIGHT),
        };
        require!(is_right, Converge, "c{login} with {plan:?} sees {seen:?} of {object:?}");
        tally.in_view += usize::from(seen.is_some());
    }
    let ghost = session
        .objects()
        .find(|it| it.role() == Role::Server && !objects.contains_key(it.name().as_str()));
    require!(ghost.is_none(), Converge, "c{login} still sees {ghost:?}");
    let (confirmed, sent) = (
        session.object(&avatar_of(name)).map(|it| it.last_input()),
        log.inputs.last().map(|it| it.1),
    );
    require!(
        confirmed.zip(sent).is_none_or(|(confirmed, sent)| confirmed == sent),
        Inputs,
        "c{login} has sent {sent:?}, and sees {confirmed:?}"
    );
    Ok(())
}

/// A reliable message to everywhere must arrive if the player was surely in its audience, and attached if it has to be.
fn check_messages(
    record: &Record,
    (index, login): (usize, &Login),
    troubles: &[Span],
    tally: &mut Tally,
) -> Result<(), Violation> {
    let name = login.person.name;
    let commands = || record.commands.iter().filter(|it| it.client == name);
    // From then on the login has followed its plan.
    let is_whole_plan = |it: &Assignment| matches!(it, Assignment::Groups { add, remove } if add.len() + remove.len() > 1);
    let planned = commands()
        .find(|it| it.asked > login.ready && !it.has_failed && is_whole_plan(&it.assignment));
    for (id, secret) in record.secrets.iter().enumerate() {
        let Secret::Message(Message {
            made,
            channel: "world",
            audience,
            place: None,
            is_reliable: true,
        }) = secret
        else {
            continue;
        };
        let span = Span::at(*made).extended(DELAY_MAX);
        let open = commands()
            .filter(|it| it.asked <= *made && it.answered >= *made)
            .map(|it| it.asked)
            .min();
        let plans = &record.plans[name];
        let first = plans.partition_point(|it| it.0 < open.unwrap_or(*made)).saturating_sub(1);
        let is_for_it = |plan: &Plan| {
            includes(audience.as_ref(), name, plan)
                && (login.person.team.is_none() || plan.tether.is_some())
        };
        let is_owed = planned.is_some_and(|it| it.answered.saturating_add(DELAY_MAX) < *made)
            && span.to < login.ended()
            && !troubles.iter().any(|it| it.overlaps(span))
            && plans[first..].iter().take_while(|it| it.0 <= span.to).all(|it| is_for_it(&it.1));
        let count = login.messages.iter().filter(|it| **it == id).count();
        require!(
            count == 1 || count == 0 && !is_owed,
            Complete,
            "c{index} got #{id} {count} times: {secret:?}"
        );
        tally.demanded += usize::from(is_owed);
    }
    tally.deliveries += login.messages.len();
    Ok(())
}

fn check_inputs(
    record: &Record,
    (index, login): (usize, &Login),
    troubles: &[Span],
    tally: &mut Tally,
) -> Result<(), Violation> {
    let applied: Vec<_> = record.inputs.iter().filter(|it| it.login == index).collect();
    for pair in applied.windows(2) {
        // A give that times out in a fault leaves two managers for a while, of which one is then undone.
        let is_undone = record.revoked.iter().any(|it| it.1 == avatar_of(login.person.name));
        let is_shared = (pair[0].server != pair[1].server || is_undone) && !troubles.is_empty();
        require!(pair[0].number < pair[1].number || is_shared, Inputs, "out of order: {pair:?}");
    }
    let numbers: BTreeSet<_> = applied.iter().map(|it| it.number).collect();
    let avatar = avatar_of(login.person.name);
    let gives = record.gives.values().filter(|(object, _)| *object == avatar);
    let gives: Vec<_> = gives.map(|(_, span)| span.extended(DELAY_MAX)).collect();
    for &(at, number) in &login.inputs {
        let mut span = Span::at(at).extended(DELAY_MAX);
        // While its object changes hands an input waits at its sender's matcher, which keeps nothing of an ended login.
        span.to = gives.iter().filter(|it| it.overlaps(span)).fold(span.to, |to, it| to.max(it.to));
        let is_overtaken = troubles.is_empty() && numbers.last().is_some_and(|last| *last > number);
        let is_owed = (span.to < login.ended() || is_overtaken)
            && !troubles.iter().any(|it| it.overlaps(span));
        require!(
            !is_owed || numbers.contains(&number),
            Inputs,
            "input {number} of c{index} at {at:?} was lost"
        );
        tally.inputs += usize::from(is_owed);
    }
    Ok(())
}

fn check_presence(
    game: &Game,
    server: &Login,
    is_calm: bool,
    tally: &mut Tally,
) -> Result<(), Violation> {
    let (who, logins) = (server.person.name, &game.record.logins);
    let others = PLAYERS
        .iter()
        .map(|it| (it.name, it.conduct))
        .chain(SERVERS.map(|it| (it, Conduct::Server)));
    for (name, conduct) in others.filter(|it| it.0 != who) {
        let heard: Vec<_> =
            server.presence.iter().filter(|it| it.0 == name).map(|it| it.1).collect();
        let alternates =
            heard.iter().enumerate().all(|(index, cause)| cause.is_some() == (index % 2 == 1));
        let stays = logins
            .iter()
            .zip(&game.actors)
            .filter(|(it, _)| it.person.name == name && it.ready != NEVER);
        let stays: Vec<_> = stays.filter(|(it, _)| it.person.conduct == conduct).collect();
        let has_crashed = |it: &Login| matches!(it.ending, Some((_, LeaveCause::Lost)));
        let is_there = conduct != Conduct::Cheating
            && stays.iter().any(|(it, actor)| actor.session.ending().is_none() && !has_crashed(it));
        require!(
            alternates && is_there == (heard.len() % 2 == 1),
            Presence,
            "{who} heard {heard:?} of {name}"
        );
        if is_calm && conduct != Conduct::Cheating {
            let causes = stays
                .iter()
                .flat_map(|(it, _)| [None].into_iter().chain(it.ending.map(|it| Some(it.1))));
            let expected: Vec<_> = causes.collect();
            // One that has crashed may be replaced before it is missed.
            let fits = |(heard, expected): (&Option<LeaveCause>, &Option<LeaveCause>)| {
                heard == expected
                    || (*heard, *expected) == (Some(LeaveCause::Replaced), Some(LeaveCause::Lost))
            };
            let is_exact = heard.len() == expected.len() && heard.iter().zip(&expected).all(fits);
            require!(is_exact, Presence, "{who} heard {heard:?} of {name}, not {expected:?}");
            tally.stays += stays.len();
        }
    }
    Ok(())
}
