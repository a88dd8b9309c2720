//! Attempts to see what an audience or a tether hides.

use anyhow::Result;
use vast_client::{Audience, Publication, Put};
use vast_conformance::bare::{Bare, Heard};
use vast_conformance::wire::second::{self, Assignment};
use vast_conformance::wire::*;

use super::rig::*;
use crate::cluster::spot;

fn red() -> Audience {
    Audience::new().groups(["red"])
}

/// Sixteen of these cover the world.
fn tile(index: u32) -> WatchSpec {
    let (x, y) = (f64::from(index % 4) * 250.0, f64::from(index / 4) * 250.0);
    fixed(Area::Rect { min: Xy { x, y }, max: Xy { x: x + 250.0, y: y + 250.0 } })
}

fn near() -> WatchSpec {
    following(circle(0.0, 0.0, 125.0))
}

async fn listen(client: &mut Bare, id: u32, spec: WatchSpec) -> Result<()> {
    subscribe(client, id, "world", &spec).await?;
    watch(client, id, spec).await
}

/// Makes an object with an event at `x`, and publishes there in each way. `topic` tells calls apart.
fn tell_secrets(game: &Game, topic: &str, x: f64, audience: Audience) -> Result<()> {
    let (server, unit) = (&game.server, format!("unit/{SECRET}-{topic}"));
    let secret = |how: &str| format!("{SECRET} {topic} {how}");
    server.put(&unit, Put::at(spot(x)).state(secret("state")).audience(audience.clone()))?;
    server.emit(&unit, secret("event"))?;
    let publication =
        Publication::new("world", vast_client::Area::point(spot(x))).audience(audience);
    server.publish_with(&publication.clone().unreliable(), secret("unreliable"))?;
    server.publish_with(&publication.clone().bulk(), secret("bulk"))?;
    server.publish_with(&publication, secret("reliable"))?;
    Ok(())
}

/// The control. What was published unreliably is not waited for.
async fn gets_secrets(game: &Game, (name, client): (&str, &mut Bare), topic: &str) -> Result<()> {
    for how in ["state", "event", "bulk", "reliable"] {
        while !client.has_received(&format!("{SECRET} {topic} {how}")) {
            game.settle(name, client).await?;
        }
    }
    Ok(())
}

#[track_caller]
fn assert_no_secret(client: &Bare, attempt: &str) {
    assert!(!client.has_received(SECRET), "{attempt}: {:?}", client.heard);
}

#[test]
fn tiled_and_swept_watches_of_either_revision_find_nothing_that_has_an_audience() -> Result<()> {
    play(async |game| {
        game.server.put("rock", Put::at(spot(EAST)))?;
        game.server.put("bag", Put::at(spot(0.0)).state(SECRET).audience(red().anywhere()))?;
        tell_secrets(game, "earlier", EAST, red())?;
        let mut ally = game.join("--name ally --extent-max 250 --group red", EAST).await?;
        listen(&mut ally, 0, near()).await?;
        entered(&mut ally, "gs/bag").await?;

        for (revision, x, topic) in [(1, WEST, "a"), (1, EAST, "b"), (2, WEST, "c"), (2, EAST, "d")]
        {
            let joining = game.joining("--name eve --extent-max 250 --group blue")?;
            let mut eve =
                game.enter(vast_conformance::bare::Joining { revision, ..joining }, x).await?;
            for index in 0..16 {
                listen(&mut eve, 16, tile(index)).await?;
            }
            for index in 0..16 {
                listen(&mut eve, index, tile(index)).await?;
            }
            // Without a tether the tiles do reach that place.
            entered(&mut eve, "gs/rock").await?;
            tell_secrets(game, topic, EAST, red())?;
            gets_secrets(game, ("ally", &mut ally), topic).await?;
            game.settle("eve", &mut eve).await?;
            assert_no_secret(&eve, topic);
        }
        Ok(())
    })
}

#[test]
fn a_watcher_gets_nothing_of_the_version_that_hides_an_object_from_it() -> Result<()> {
    play(async |game| {
        game.server.put("spy", Put::at(spot(EAST)))?;
        let mut ally = game.join("--name ally --group red", EAST).await?;
        let mut server = game.join("--name gs2 --role server", EAST).await?;
        let mut cheats = [
            ("eve", game.join("--name eve", WEST).await?),
            ("mal", game.join("--name mal", EAST).await?),
        ];
        for client in cheats.iter_mut().map(|it| &mut it.1).chain([&mut ally, &mut server]) {
            watch(client, 0, fixed(Area::Everywhere)).await?;
            entered(client, "gs/spy").await?;
        }
        game.server.put(
            "spy",
            Put::at(spot(EAST + 1.0)).state(SECRET).audience(red().names(["confidant"])),
        )?;
        game.server.put("spy", Put::at(spot(EAST + 2.0)))?;
        assert_eq!(entered(&mut ally, "gs/spy").await?.0.state, SECRET.as_bytes());
        // Only servers are told who else is listed.
        entered(&mut server, "gs/spy").await?;
        assert!(server.has_received("confidant") && !ally.has_received("confidant"));
        for (name, client) in &mut cheats {
            let is_leave =
                |heard: &Heard| matches!(heard, Heard::First(Down::Leave { removed: false, .. }));
            client.wait_for(|heard| is_leave(heard).then_some(())).await?;
            game.settle(name, client).await?;
            assert_no_secret(client, name);
        }
        Ok(())
    })
}

#[test]
fn a_tethered_player_gets_nothing_from_afar_until_its_avatar_is_there() -> Result<()> {
    play(async |game| {
        let flags = "--name eve --tethered --extent-max 250";
        let mut local = game.join("--name local", EAST).await?;
        listen(&mut local, 0, near()).await?;
        game.server.put("avatar/eve", Put::at(spot(WEST)))?;
        let mut check = async |eve: &mut Bare, attempt: &str| {
            tell_secrets(game, attempt, EAST, Audience::all())?;
            gets_secrets(game, ("local", &mut local), attempt).await?;
            game.settle("eve", eve).await?;
            assert_no_secret(eve, attempt);
            anyhow::Ok(())
        };

        let mut eve = game.join(flags, EAST).await?;
        listen(&mut eve, 0, near()).await?;
        check(&mut eve, "login there").await?;
        game.server.attach("eve", "gs/avatar/eve").await?;
        entered(&mut eve, "gs/avatar/eve").await?;

        let far = EAST - WEST;
        let spike = [(0.0, 1.0), (0.0, -1.0), (far + 9.0, 0.0)].map(|(x, y)| Xy { x, y });
        let offset = [
            circle(far, 0.0, 10.0),
            Area::Point(Point { x: far, y: 0.0, z: None }),
            Area::Sphere { at: Point { x: far, y: 0.0, z: Some(0.0) }, radius: 10.0 },
        ];
        for spec in (0..16).map(tile).chain(offset.map(following)) {
            // Both as a new one, and in place of the one that was allowed.
            for id in [0, 1] {
                assert_forbidden(watch(&mut eve, id, spec.clone()).await, "`tethered`");
                assert_forbidden(subscribe(&mut eve, id, "world", &spec).await, "`tethered`");
            }
        }
        let margin = WatchSpec { leave_margin: far, ..following(circle(0.0, 0.0, 1.0)) };
        for spec in [following(Area::Everywhere), following(Area::Polygon(spike.into())), margin] {
            assert_forbidden(watch(&mut eve, 1, spec).await, "`extent_max`");
        }
        check(&mut eve, "areas").await?;

        let go_east = |seq| Hot::Move { seq, to: at(EAST) }.to_bytes();
        assert_forbidden(perform(&mut eve, go_east).await, "`tethered`");
        let seq = eve.number();
        eve.send_datagram(&go_east(seq))?;
        let scout = object("eve/scout", eve.rank.login, EAST);
        create(&mut eve, scout, None).await?;
        let assignment = Assignment::Attach { object: Some("eve/scout".into()) };
        let attach = |request| second::Up::Assign { request, client: "eve".into(), assignment };
        assert_forbidden(eve.request(attach).await, "`server`");
        check(&mut eve, "moves").await?;

        for (attempt, standing) in [("resume there", eve.standing.clone()), ("no standing", None)] {
            eve = game.resume(&eve, EAST, standing).await?;
            listen(&mut eve, 0, near()).await?;
            entered(&mut eve, "gs/avatar/eve").await?;
            check(&mut eve, attempt).await?;
        }

        game.server.put("avatar/eve", Put::at(spot(EAST)))?;
        entered(&mut eve, &format!("gs/unit/{SECRET}-moves")).await?;
        assert!(eve.has_received(SECRET));
        Ok(())
    })
}

#[test]
fn no_standing_that_a_resume_shows_or_withholds_brings_back_a_group() -> Result<()> {
    play(async |game| {
        let mut ally = game.join("--name ally", EAST).await?;
        game.server.group("ally", &["red"], &[]).await?;
        game.settle("ally", &mut ally).await?;
        let allys = ally.standing.clone();
        let mut ally = game.resume(&ally, WEST, allys.clone()).await?;
        listen(&mut ally, 0, fixed(Area::Everywhere)).await?;

        for (name, ticket, x) in [("eve", "--group red", EAST), ("mal", "", WEST)] {
            let mut cheat = game.join(&format!("--name {name} {ticket}"), x).await?;
            game.server.group(name, &["red"], &[]).await?;
            game.settle(name, &mut cheat).await?;
            let old = cheat.standing.clone().unwrap();
            game.server.group(name, &["rex"], &["red"]).await?;
            game.settle(name, &mut cheat).await?;
            let mut forged = cheat.standing.clone().unwrap();
            let group = forged.windows(3).position(|part| part == b"rex").unwrap();
            forged[group + 2] = b'd';

            let tokens = [
                ("old", Some(old)),
                ("none", None),
                ("forged", Some(forged)),
                ("borrowed", allys.clone()),
            ];
            for (kind, token) in tokens {
                for x in [WEST, EAST] {
                    let attempt = format!("{name} {kind} {x}");
                    cheat = game.resume(&cheat, x, token.clone()).await?;
                    listen(&mut cheat, 0, fixed(Area::Everywhere)).await?;
                    tell_secrets(game, &attempt, EAST, red())?;
                    gets_secrets(game, ("ally", &mut ally), &attempt).await?;
                    game.settle(name, &mut cheat).await?;
                    assert_no_secret(&cheat, &attempt);
                }
            }
        }
        Ok(())
    })
}
