//! Attempts to press an object on a server, and to take one back.

use anyhow::{Result, bail};
use vast_client::{Event, Offer, Put};
use vast_conformance::bare::{Bare, Heard};
use vast_conformance::wire::*;

use super::rig::*;
use crate::cluster::spot;

/// How far the page says to raise the version of an object that is taken back.
const VERSION_JUMP: u64 = 1 << 24;

async fn mac(client: &mut Bare, handle: u64, to: &str, term: u32) -> Result<Mac> {
    match client.request(|request| Up::Transfer { request, handle, to: to.into(), term }).await? {
        Down::TransferToken { token, .. } => Ok(token.mac),
        answer => bail!("a transfer was answered with {answer:?}"),
    }
}

/// Makes an object and offers it to the game server. Also gives the object and MAC that would take it back.
async fn offer(game: &mut Game, eve: &mut Bare, made: &Object) -> Result<(Offer, Object, Mac)> {
    game.server.judge_offers()?;
    let handle = create(eve, made.clone(), None).await?;
    let (theirs, own) = (mac(eve, handle, "gs", 1).await?, mac(eve, handle, "eve", 2).await?);
    let object = Object { manager: "gs".into(), term: 1, version: 1, ..made.clone() };
    let id = eve.number();
    send(eve, "gs", &PeerMessage::Offer { id, object, mac: theirs }).await?;
    let offer =
        game.event(|it| if let Event::Offer(offer) = it { Some(offer) } else { None }).await?;
    let (version, state_version) = (VERSION_JUMP, VERSION_JUMP);
    Ok((offer, Object { term: 2, version, state_version, ..made.clone() }, own))
}

async fn outcome(eve: &mut Bare) -> Result<Outcome> {
    let pick = |heard: &Heard| match heard {
        Heard::Second(second::Down::Unicast { body, .. }) => {
            match PeerMessage::read(&mut &body[..]) {
                Ok(PeerMessage::Answer { outcome, .. }) => Some(outcome),
                _ => None,
            }
        }
        _ => None,
    };
    eve.wait_for(pick).await
}

async fn give(game: &mut Game, eve: &mut Bare, made: &Object) -> Result<(Object, Mac)> {
    let (offer, recovered, mac) = offer(game, eve, made).await?;
    game.server.accept(&offer)?;
    assert_eq!(outcome(eve).await?, Outcome::Done { payload: Vec::new() });
    Ok((recovered, mac))
}

/// The manager of an object, as a client that logs in now is told.
async fn manager(game: &Game, name: &str) -> Result<(String, Role)> {
    let mut witness = game.join("--name witness", EAST).await?;
    watch(&mut witness, 0, fixed(Area::Everywhere)).await?;
    let (object, role) = entered(&mut witness, name).await?;
    Ok((object.manager.0, role))
}

async fn assert_kept(game: &Game, name: &str) -> Result<()> {
    game.server.flush().await?;
    game.server.put(name, Put::at(spot(WEST)))?;
    game.server.flush().await?;
    assert_eq!(manager(game, name).await?, ("gs".into(), Role::Server));
    Ok(())
}

#[test]
fn a_server_declines_a_players_npc_and_then_the_giver_does_get_it_back() -> Result<()> {
    play(async |game| {
        let mut eve = game.join("--name eve", EAST).await?;
        let npc = object("eve/npc/1", eve.rank.login, EAST);
        let (offer, recovered, mac) = offer(game, &mut eve, &npc).await?;
        assert_eq!((offer.from(), offer.role()), ("eve", vast_client::Role::Player));
        game.server.decline(&offer, "no npcs")?;
        assert_eq!(outcome(&mut eve).await?, Outcome::Refused { reason: "no npcs".into() });
        assert_eq!(manager(game, &npc.name).await?, ("eve".into(), Role::Player));
        create(&mut eve, recovered, Some(mac)).await?;
        assert_eq!(manager(game, &npc.name).await?, ("eve".into(), Role::Player));
        Ok(())
    })
}

#[test]
fn a_finished_handover_is_not_undone_at_once_or_after_a_resume_or_a_login() -> Result<()> {
    play(async |game| {
        for (name, x, other) in [("eve/crate/far", EAST, WEST), ("eve/crate/near", WEST, EAST)] {
            let mut eve = game.join("--name eve", x).await?;
            let made = object(name, eve.rank.login, x);
            let (recovered, mac) = give(game, &mut eve, &made).await?;
            let revoke = PeerMessage::Revoke { object: name.into(), birth: made.birth, term: 1 };
            send(&mut eve, "gs", &revoke).await?;
            // Each is tried from both matchers, and the last two after a new login.
            for (at, is_resume) in [(other, true), (x, true), (other, false), (x, false), (x, true)]
            {
                let anew = object(name, game.server.time().as_micros() + 100_000, at);
                for (object, mac) in [(anew, None), (recovered.clone(), Some(mac))] {
                    assert_eq!(
                        refusal(create(&mut eve, object, mac).await).kind,
                        ErrorKind::Replaced
                    );
                }
                assert_kept(game, name).await?;
                eve = match is_resume {
                    true => game.resume(&eve, at, None).await?,
                    false => game.enter(game.joining("--name eve")?, at).await?,
                };
            }
        }
        Ok(())
    })
}

#[test]
fn a_token_got_beforehand_for_a_later_birth_does_not_undo_a_handover() -> Result<()> {
    play(async |game| {
        let mut eve = game.join("--name eve", EAST).await?;
        let mut mal = game.join("--name mal", EAST).await?;
        let (made, later) = (
            object("eve/crate", eve.rank.login, EAST),
            object("eve/crate", eve.rank.login + 1, EAST),
        );
        let handle = create(&mut eve, later.clone(), None).await?;
        let macs = [mac(&mut eve, handle, "eve", 1).await?, mac(&mut eve, handle, "mal", 1).await?];
        perform(&mut eve, |_| Up::Release { handle }.to_bytes()).await?;

        give(game, &mut eve, &made).await?;
        for ((name, client), mac) in [("eve", &mut eve), ("mal", &mut mal)].into_iter().zip(macs) {
            let object = Object { term: 1, manager: name.into(), ..later.clone() };
            assert_eq!(refusal(create(client, object, Some(mac)).await).kind, ErrorKind::Replaced);
            assert_kept(game, &made.name).await?;
        }
        Ok(())
    })
}

#[test]
fn a_later_birth_that_was_made_before_the_handover_is_taken_from_its_maker() -> Result<()> {
    play(async |game| {
        let mut eve = game.join("--name eve", EAST).await?;
        let made = object("eve/crate", eve.rank.login, EAST);
        let handle = create(&mut eve, made.clone(), None).await?;
        let mac = mac(&mut eve, handle, "gs", 1).await?;
        perform(&mut eve, |_| Up::Release { handle }.to_bytes()).await?;
        let later =
            create(&mut eve, Object { birth: made.birth + 1, ..made.clone() }, None).await?;
        let object = Object { manager: "gs".into(), term: 1, version: 1, ..made.clone() };
        send(&mut eve, "gs", &PeerMessage::Offer { id: 1, object, mac }).await?;
        game.event(|it| matches!(it, Event::Adopted { .. }).then_some(())).await?;
        let is_revoked = |heard: &Heard| match heard {
            Heard::First(Down::Revoked { handle, .. }) if *handle == later => Some(()),
            _ => None,
        };
        eve.wait_for(is_revoked).await?;
        assert_kept(game, &made.name).await
    })
}
