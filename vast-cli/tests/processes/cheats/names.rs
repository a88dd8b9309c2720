//! Attempts to take the name of a game server.

use anyhow::Result;
use vast_client::Event;
use vast_conformance::bare::Joining;
use vast_conformance::wire::*;

use super::rig::*;
use crate::cluster::{patient, spot};

/// Later than any login so far, and within what matchers allow for clocks that differ.
fn high_rank(game: &Game) -> Rank {
    Rank { login: game.server.time().as_micros() + 500_000, resumes: u32::MAX }
}

#[test]
fn only_a_server_gets_the_name_of_a_server_at_any_matcher_and_with_any_rank() -> Result<()> {
    play(async |game| {
        let named = game.joining("--name gs")?;
        let mut open = game.joining("--name *")?;
        open.login.name = Some("gs".into());
        let mut demoted = game.joining("--name gs --role server")?;
        demoted.options.as_player = true;
        let first_revision = Joining { revision: 1, ..named.clone() };

        let mut ann = game.join("--name ann", EAST).await?;
        for joining in [named, open, demoted, first_revision] {
            for (x, is_resume) in [(WEST, false), (EAST, false), (WEST, true), (EAST, true)] {
                let resume = is_resume.then(|| high_rank(game));
                assert_forbidden(
                    game.enter(Joining { resume, ..joining.clone() }, x).await,
                    "`server`",
                );
                send(&mut ann, "gs", &PeerMessage::Direct { payload: Vec::new() }).await?;
                let event = game.event(Some).await?;
                assert!(matches!(event, Event::Direct(_)), "{event:?}");
            }
        }

        let _successor = game.join("--name gs --role server", EAST).await?;
        let end = game.event(|it| if let Event::Closed(error) = it { Some(error) } else { None });
        assert_eq!(end.await?.kind(), vast_client::ErrorKind::Replaced);
        Ok(())
    })
}

#[test]
fn a_player_that_takes_the_name_first_gives_way_to_the_server() -> Result<()> {
    play(async |game| {
        for (name, x) in [("near", WEST), ("far", EAST)] {
            let ticket = game.cluster.ticket(&format!("--name {name} --role server"));
            let joining = game.joining(&format!("--name {name}"))?;
            let mut squatter =
                game.enter(Joining { resume: Some(high_rank(game)), ..joining }, x).await?;
            let server = patient(&ticket).connect(spot(WEST)).await?;
            assert_eq!(refusal(squatter.wait_for(|_| None::<()>).await).kind, ErrorKind::Replaced);
            server.flush().await?;
        }
        Ok(())
    })
}
