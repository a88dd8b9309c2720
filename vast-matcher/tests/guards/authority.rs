//! Cheats on objects and inputs that need no second matcher.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use vast_core::error::ErrorKind;
use vast_core::geometry::Area;
use vast_core::grants::Role;
use vast_core::io::{ConnId, Input};
use vast_core::wire::access::{self, Access, Audience};
use vast_core::wire::client::{Down, Up};
use vast_core::wire::object::{Object, WatchSpec};
use vast_core::wire::revision::Revision;
use vast_core::wire::{control, hot};
use vast_matcher::MatcherSettings;

use super::bench::{Bench, name};
use super::{assert_refused, bench, errors, object};

fn join(bench: &mut Bench, token: &str, who: &str) -> ConnId {
    bench.join_as(token, who, Some(Revision::NEWEST))
}

fn mac(bench: &mut Bench, (conn, handle): (ConnId, u64), to: &str, term: u32) -> Option<[u8; 16]> {
    bench.say(conn, &Up::Transfer { request: 1, handle, to: name(to), term });
    let Some(Down::TransferToken { token, .. }) = bench.read(conn).0.pop() else {
        panic!("no token")
    };
    Some(token.mac)
}

fn taken_by(manager: &str, term: u32, made: &Object) -> Object {
    Object { manager: name(manager), term, ..made.clone() }
}

/// What a new client sees.
fn in_view(bench: &mut Bench) -> Vec<Object> {
    let conn = join(bench, "any", "watcher");
    let spec = WatchSpec {
        area: Area::everywhere(),
        follow: false,
        kinds: Vec::new(),
        leave_margin: 0.0,
        falloff: None,
        echo: false,
        is_for_servers: false,
    };
    bench.say(conn, &Up::watch(1, 1, spec));
    bench.wait(Duration::from_millis(100));
    let entered = |message| match message {
        Down::Enter { object, extras, .. } => Some(object.with(extras)),
        _ => None,
    };
    bench.read(conn).0.into_iter().filter_map(entered).collect()
}

fn inputs(object: &str, first: u64, count: usize) -> Vec<u8> {
    let mut frame = Vec::new();
    hot::Up::Inputs { object, first, payloads: vec![b"w"; count] }.put(&mut frame);
    frame
}

fn input_numbers(bench: &mut Bench, conn: ConnId) -> Vec<u64> {
    bench.wait(Duration::from_millis(100));
    let number = |message| match message {
        Down::Unicast { body, .. } => Some(control::decode::<access::Input>(&body).unwrap().number),
        _ => None,
    };
    bench.read(conn).0.into_iter().filter_map(number).collect()
}

#[test]
fn a_second_token_for_a_term_gets_neither_the_state_nor_the_role_of_an_absent_server() {
    for version in [0, 1 << 60] {
        let mut bench = bench();
        let (eve, gs) = (join(&mut bench, "any", "eve"), join(&mut bench, "server", "gs"));
        let made = object(&bench, "eve/crate", "eve");
        bench.say(eve, &Up::create(1, made.clone(), None));
        let [own, theirs] = ["eve", "gs"].map(|to| mac(&mut bench, (eve, 1), to, 1));
        let access = Access { audience: Some(Arc::default()), ..Access::default() };
        let state = Bytes::from_static(b"secret");
        let hidden =
            Object { access, state, version: 5, state_version: 5, ..taken_by("gs", 1, &made) };
        bench.say(gs, &Up::create(1, hidden, theirs));
        bench.input(Input::Closed { conn: gs, reason: "broken".to_owned() });
        errors(&mut bench, eve);

        bench.say(eve, &Up::create(2, Object { version, ..taken_by("eve", 1, &made) }, own));
        assert_refused(&mut bench, eve, ErrorKind::Replaced, "newer manager");
        assert_eq!(in_view(&mut bench), []);
    }
}

#[test]
fn a_givers_recovery_does_not_pass_for_the_adoption_of_an_offer_back() {
    let mut bench = bench();
    let (ann, gs) = (join(&mut bench, "any", "ann"), join(&mut bench, "server", "gs"));
    let made = object(&bench, "ann/crate", "ann");
    bench.say(ann, &Up::create(1, made.clone(), None));
    let (theirs, recovery) =
        (mac(&mut bench, (ann, 1), "gs", 1), mac(&mut bench, (ann, 1), "ann", 2));
    bench.say(gs, &Up::create(1, taken_by("gs", 1, &made), theirs));
    let offered = mac(&mut bench, (gs, 1), "ann", 2);
    errors(&mut bench, ann);

    bench.say(ann, &Up::create(2, taken_by("ann", 2, &made), recovery));
    assert_refused(&mut bench, ann, ErrorKind::Replaced, "final");
    bench.say(ann, &Up::create(3, taken_by("ann", 2, &made), offered));
    assert_eq!(errors(&mut bench, ann), []);
    assert_eq!(in_view(&mut bench)[0].access.role, Role::Player);
}

#[test]
fn a_later_birth_that_a_player_has_made_or_removed_does_not_outrank_its_gift_to_a_server() {
    for is_removed in [false, true] {
        let mut bench = bench();
        let (eve, gs) = (join(&mut bench, "any", "eve"), join(&mut bench, "server", "gs"));
        let made = object(&bench, "eve/crate", "eve");
        bench.say(eve, &Up::create(1, made.clone(), None));
        let theirs = mac(&mut bench, (eve, 1), "gs", 1);
        bench.say(eve, &Up::Release { handle: 1 });
        bench.say(eve, &Up::create(2, Object { birth: made.birth + 1, ..made.clone() }, None));
        if is_removed {
            bench.say(eve, &Up::Remove { handle: 2 });
        }
        bench.say(gs, &Up::create(1, taken_by("gs", 1, &made), theirs));
        assert_eq!(errors(&mut bench, gs), []);
        assert_eq!(in_view(&mut bench)[0].manager, name("gs"));
    }
}

#[test]
fn a_giver_at_its_limits_can_take_an_object_back() {
    let mut settings = MatcherSettings::default();
    (settings.player_limits.objects_max, settings.player_limits.object_bytes_max) = (1, 10);
    let mut bench = Bench::new(settings);
    let ann = join(&mut bench, "any", "ann");
    let made =
        Object { state: Bytes::from_static(b"planks"), ..object(&bench, "ann/crate", "ann") };
    bench.say(ann, &Up::create(1, made.clone(), None));
    let recovery = mac(&mut bench, (ann, 1), "ann", 2);
    bench.say(ann, &Up::create(2, taken_by("ann", 2, &made), recovery));
    assert_eq!(in_view(&mut bench)[0].term, 2);
}

#[test]
fn a_giver_whose_recovery_is_refused_leaves_no_copy_behind() {
    let mut bench = bench();
    let ann = join(&mut bench, "any", "ann");
    let made = object(&bench, "ann/crate", "ann");
    bench.say(ann, &Up::create(1, made.clone(), None));
    assert_eq!(in_view(&mut bench).len(), 1);
    bench.say(ann, &Up::create(2, taken_by("ann", 2, &made), Some([0; 16])));
    assert_refused(&mut bench, ann, ErrorKind::Forbidden, "another client's");
    assert_eq!(in_view(&mut bench), []);
}

#[test]
fn an_object_that_is_made_anew_gets_no_input_of_the_last() {
    let mut bench = bench();
    let (ann, gs) = (join(&mut bench, "any", "ann"), join(&mut bench, "server", "gs"));
    let access = Access { controller: Some(name("ann")), ..Access::default() };
    let avatar = Object { access, ..object(&bench, "gs/avatar", "gs") };
    bench.say(gs, &Up::create(1, avatar.clone(), None));
    bench.write(ann, &inputs("gs/avatar", 1, 3));
    assert_eq!(input_numbers(&mut bench, gs), [1, 2, 3]);

    bench.say(gs, &Up::Remove { handle: 1 });
    bench.say(gs, &Up::create(2, Object { birth: avatar.birth + 1, ..avatar }, None));
    bench.write(ann, &inputs("gs/avatar", 4, 1));
    assert_eq!(input_numbers(&mut bench, gs), [4]);
}

#[test]
fn input_numbers_at_the_end_of_their_range_harm_nothing() {
    let mut bench = bench();
    let eve = join(&mut bench, "any", "eve");
    bench.write(eve, &inputs("gs/avatar", u64::MAX, 0));
    assert_eq!(errors(&mut bench, eve), []);
    bench.write(eve, &inputs("gs/avatar", u64::MAX, 1));
    assert_refused(&mut bench, eve, ErrorKind::Protocol, "numbered");
}

#[test]
fn an_audience_counts_as_bytes_of_its_object() {
    let mut settings = MatcherSettings::default();
    settings.player_limits.object_bytes_max = 30_000;
    let mut bench = Bench::new(settings);
    let eve = join(&mut bench, "any", "eve");
    let names = (0..200).map(|number| name(&format!("{number:0100}"))).collect();
    let audience = Some(Arc::new(Audience { names, ..Audience::default() }));
    let access = Access { audience, ..Access::default() };
    let hidden = |path| Object { access: access.clone(), ..object(&bench, path, "eve") };
    let (first, second, plain) = (hidden("eve/a"), hidden("eve/b"), object(&bench, "eve/c", "eve"));
    bench.say(eve, &Up::create(1, first, None));
    bench.say(eve, &Up::create(3, plain.clone(), None));
    assert_eq!(errors(&mut bench, eve), []);

    bench.say(eve, &Up::create(2, second, None));
    assert_refused(&mut bench, eve, ErrorKind::Limit, "object_bytes_max");
    let next = Object { version: 1, ..plain };
    bench.say(eve, &Up::restrict(3, access, &hot::Update::of(4, &next, false)));
    assert_refused(&mut bench, eve, ErrorKind::Limit, "object_bytes_max");
}
