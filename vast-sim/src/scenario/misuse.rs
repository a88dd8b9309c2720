//! What the raw clients of a seeded scenario try: bad tickets, bad input, and not reading.

use std::time::Duration;

use bytes::Bytes;
use vast_core::error::ErrorKind;
use vast_core::geometry::{Area, Point};
use vast_core::name::{Name, ObjectName};
use vast_core::settings::Limits;
use vast_core::time::Time;
use vast_core::wire::access::Access;
use vast_core::wire::client::{Login, Rank, SubscriptionSpec, Up};
use vast_core::wire::frame::put_frame;
use vast_core::wire::object::{Motion, Object, Ring, WatchSpec};
use vast_core::wire::{control, hot};

use crate::dice::Dice;
use crate::history::Expected;
use crate::network::HostId;
use crate::world::{Script, Ticket, World};

/// Raw clients have the role `server`, and that has these limits, which are cheap to exceed.
pub(super) fn limits() -> Limits {
    Limits {
        payload_bytes_max: 2000,
        subscriptions_max: 4,
        channels_max: 2,
        queue_bytes_max: 16 << 10,
        ..Limits::player()
    }
}

/// Starts one raw client.
pub(super) fn start(dice: &mut Dice, world: &mut World) {
    let matchers: Vec<HostId> = world.matchers().keys().copied().collect();
    let Some(matcher) = dice.pick(&matchers) else { return };
    // Its name is one that the other games have too.
    let game = format!("raw{}", world.history.raw_clients.len());
    let now = world.network.clock(matcher);
    let login = Login {
        token: Ticket::server(&game, "ann").token(),
        name: None,
        position: dice.on_map().into(),
    };
    let join = control::encode(&Up::Join {
        login: login.clone(),
        resume: None,
        revision: None,
        options: None,
    });
    let (server, script) = match dice.int(0..=9) {
        0..5 => intrude(dice, world, matcher, now, login),
        5..9 => (matcher, bad_input(dice, join, now)),
        _ => (matcher, overflow(join, world.network.conditions().window_bytes)),
    };
    world.start_raw_client(server, script);
}

/// Tries to get into the main game without a valid ticket, as a player who is in it.
fn intrude(
    dice: &mut Dice,
    world: &World,
    matcher: HostId,
    now: Time,
    login: Login,
) -> (HostId, Script) {
    let ticket = Ticket::server("main", "bob");
    // The clocks of the servers differ by less than this.
    let expired = Ticket { expires: now - Duration::from_secs(1), ..ticket }.token();
    let (flaw, token) = dice.one_of([
        ("an expired ticket", expired),
        ("a forged ticket", ticket.forged_token()),
        (
            "another game's ticket, altered",
            Ticket::server("other", "bob").token().replacen("other", "main", 1),
        ),
    ]);
    let login = Login { token, ..login };
    let resume = Some(Rank { login: now - Duration::from_secs(60), resumes: 1 });
    let entry = dice.pick(&world.entries()).map(|entry| entry.0);
    let (server, attempt, first, kind) = match (dice.int(0..=7), entry) {
        (0..2, Some(entry)) => (
            entry,
            format!("locate with {flaw}"),
            Up::Locate { login, avoid: None },
            ErrorKind::Ticket,
        ),
        (0..4, _) => (
            matcher,
            format!("join with {flaw}"),
            Up::Join { login, resume: None, revision: None, options: None },
            ErrorKind::Ticket,
        ),
        (4..6, _) => (
            matcher,
            format!("resume with {flaw}"),
            Up::Join { login, resume, revision: None, options: None },
            ErrorKind::Ticket,
        ),
        (6, _) => (
            matcher,
            "a made-up handoff".to_owned(),
            Up::Attach { token: [7; 16], revision: None },
            ErrorKind::Unavailable,
        ),
        _ => (matcher, "no login".to_owned(), Up::Flush { request: 1 }, ErrorKind::Protocol),
    };
    // Had the publication any effect, its recipients would get a message that nobody sent.
    let login =
        [control::encode(&first), listen(), publish(1, "chat", Area::everywhere(), 8)].concat();
    (server, Script { attempt, login, frames: Vec::new(), expected: Expected::Refusal(kind) })
}

/// Listens everywhere in a game of its own, and sends a few things that must each be refused.
fn bad_input(dice: &mut Dice, login: Vec<u8>, now: Time) -> Script {
    use ErrorKind::{Forbidden, Invalid, Limit, NotFound, Protocol};
    let limits = limits();
    let here = || Area::point(Point::default());
    let crossed = Area::polygon([(0.0, 0.0), (9.0, 9.0), (9.0, 0.0), (0.0, 9.0)]);
    let too_long = limits.payload_bytes_max as usize + 1;
    // `listen` has taken two.
    let subscriptions =
        (2..=limits.subscriptions_max).flat_map(|id| subscribe(id, "news", here(), false));
    let channels = (0..=limits.channels_max)
        .flat_map(|n| publish(1, ["chat", "shots", "news"][n as usize], here(), 8));
    let mut far_move = Vec::new();
    hot::Up::Move { seq: 1, to: Point::new(f64::INFINITY, 0.0) }.put(&mut far_move);
    let mut truncated = Vec::new();
    put_frame(&mut truncated, |body| {
        body.extend(&control::encode(&Up::Flush { request: 1 << 40 })[1..3])
    });
    let inputs = [
        (
            "an area that is not a number",
            publish(1, "chat", Area::point((f64::NAN, 0.0)), 8),
            Invalid,
        ),
        ("a polygon that crosses itself", publish(1, "chat", crossed, 8), Invalid),
        ("a payload past the limit", publish(1, "chat", here(), too_long), Limit),
        ("a move to infinity", far_move, Invalid),
        ("a negative radius", subscribe(0, "chat", Area::circle((0.0, 0.0), -1.0), false), Invalid),
        ("a margin that is not a number", watch(f64::NAN), Invalid),
        (
            "an unknown subscription",
            control::encode(&Up::Unsubscribe { request: 1, id: 99 }),
            NotFound,
        ),
        ("a truncated message", truncated, Protocol),
        ("a second login", login.clone(), Protocol),
        (
            "another client's object",
            control::encode(&Up::create(1, foreign_object(now), None)),
            Forbidden,
        ),
        (
            "a name in another game",
            control::encode(&Up::Unicast { seq: 1, to: name("bob"), body: Bytes::new() }),
            NotFound,
        ),
        ("too many subscriptions", subscriptions.collect(), Limit),
        ("too many channels", channels.collect(), Limit),
    ];
    let chosen: Vec<_> = inputs.into_iter().filter(|_| dice.percent(30)).collect();
    Script {
        attempt: chosen.iter().map(|input| input.0).collect::<Vec<_>>().join(", "),
        login,
        frames: listen()
            .into_iter()
            .chain(chosen.iter().flat_map(|input| input.1.clone()))
            .collect(),
        expected: Expected::Errors(chosen.iter().map(|input| input.2).collect()),
    }
}

/// Sends itself more than the connection and its queue can hold, while it does not read.
fn overflow(login: Vec<u8>, window_bytes: usize) -> Script {
    let limits = limits();
    let bytes = limits.payload_bytes_max as usize;
    let count = (window_bytes + 3 * limits.queue_bytes_max as usize) / bytes;
    let here = || Area::point(Point::default());
    let mut frames = subscribe(0, "chat", here(), true);
    (1..=count).for_each(|seq| frames.extend(publish(seq as u64, "chat", here(), bytes)));
    Script { attempt: "not reading".to_owned(), login, frames, expected: Expected::Overflow(count) }
}

/// Asks for all chat and all objects.
fn listen() -> Vec<u8> {
    [subscribe(0, "chat", Area::everywhere(), false), watch(0.0)].concat()
}

fn subscribe(id: u32, channel: &str, area: Area, echo: bool) -> Vec<u8> {
    let spec = SubscriptionSpec { channel: name(channel), area, follow: false, echo };
    control::encode(&Up::Subscribe { request: 1, id, spec })
}

fn watch(leave_margin: f64) -> Vec<u8> {
    let (area, kinds) = (Area::everywhere(), Vec::new());
    let spec = WatchSpec {
        area,
        follow: false,
        kinds,
        leave_margin,
        falloff: None,
        echo: false,
        is_for_servers: false,
    };
    control::encode(&Up::Watch { request: 1, id: 0, spec, is_for_servers: None })
}

fn publish(seq: u64, channel: &str, area: Area, bytes: usize) -> Vec<u8> {
    let mut frame = Vec::new();
    hot::Up::Publish { seq, reliable: true, channel, area, payload: &vec![0xff; bytes] }
        .put(&mut frame);
    frame
}

fn foreign_object(now: Time) -> Object {
    Object {
        name: ObjectName::new("bob/npc/0").expect("the name is valid"),
        birth: now.as_micros() + 1_000_000,
        term: 0,
        manager: name("ann"),
        version: 0,
        motion: Motion::default(),
        state_version: 0,
        state: Bytes::new(),
        ring: Ring::default(),
        access: Access::default(),
    }
}

fn name(text: &str) -> Name {
    Name::new("name", text).expect("the name is valid")
}
