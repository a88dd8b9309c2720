//! A server learns of each coming and going with its cause, whatever the client does.

use anyhow::Result;
use vast_client::Event;
use vast_conformance::bare::Heard;
use vast_conformance::wire::*;

use super::rig::*;

async fn assert_told(game: &mut Game, expected: &[&str]) -> Result<()> {
    for expected in expected {
        let news = game.event(|event| match event {
            Event::Joined { name, role, .. } => Some(format!("{name} joined as {role:?}")),
            Event::Left { name, cause, .. } => Some(format!("{name} {cause:?}")),
            _ => None,
        });
        assert_eq!(news.await?, *expected);
    }
    Ok(())
}

#[test]
fn a_login_a_leave_and_a_kick_are_told_but_no_handoff_or_resume() -> Result<()> {
    play(async |game| {
        let joined = "eve joined as Player";
        let mut eve = game.join("--name eve", EAST).await?;
        game.server.presence().await?;
        assert_told(game, &[joined]).await?;

        perform(&mut eve, |seq| Hot::Move { seq, to: at(WEST) }.to_bytes()).await?;
        eve.wait_for(|heard| (*heard == Heard::First(Down::End)).then_some(())).await?;
        let _resumed = game.resume(&eve, EAST, None).await?;
        let mut eve = game.join("--name eve", WEST).await?;
        assert_told(game, &["eve Replaced", joined]).await?;
        eve.send(&Up::Leave.to_bytes()).await?;
        assert_told(game, &["eve Left"]).await?;

        // It reads nothing of the kick, and resumes as if it had lost its matcher.
        let eve = game.join("--name eve", EAST).await?;
        assert_told(game, &[joined]).await?;
        game.server.disconnect("eve", "cheating").await?;
        assert_told(game, &["eve Kicked"]).await?;
        for x in [WEST, EAST] {
            let error = refusal(game.resume(&eve, x, None).await);
            assert_eq!((error.kind, &*error.message), (ErrorKind::Banned, "cheating"));
        }

        // A resume of a session that never was is no way to come unannounced.
        let mut joining = game.joining("--name mal")?;
        joining.resume = Some(Rank { login: 1, resumes: 7 });
        let _mal = game.enter(joining, EAST).await?;
        assert_told(game, &["mal joined as Player"]).await
    })
}

#[test]
fn a_client_that_vanishes_is_lost() -> Result<()> {
    play_with("failure_timeout = \"3s\"\nclient_timeout = \"6s\"", async |game| {
        game.server.presence().await?;
        let eve = game.join("--name eve", EAST).await?;
        assert_told(game, &["eve joined as Player"]).await?;
        drop(eve);
        assert_told(game, &["eve Lost"]).await
    })
}
