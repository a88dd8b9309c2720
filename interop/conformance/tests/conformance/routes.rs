//! Handoffs and resumes.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use vast_client::Put;
use vast_conformance::connection::Connection;
use vast_conformance::session::{Event, Session};
use vast_conformance::wire::{Area, Down, ErrorKind, Hot, Up, WatchSpec};

use crate::rig::*;

/// The next event that is not about the route.
async fn next_news(session: &mut Session) -> Result<String> {
    let is_news = |event: &Event| !matches!(event, Event::HandedOff(_) | Event::Synced);
    session.next_where(|event| is_news(event).then(|| words(event))).await
}

#[test]
fn reliable_messages_cross_handoffs_once_and_in_order() -> Result<()> {
    run(async |cluster| {
        let mut ann = session(cluster, "ann", WEST).await?;
        let mut bob = sdk(cluster, "bob", at(750.0, 250.0)).await?;
        ann.subscribe(1, subscription("chat", Area::Everywhere)).await?;
        bob.subscribe("chat", vast_client::Area::everywhere()).await?;
        let (first_home, mut sent) = (ann.welcome().matcher, 0);
        for to in [EAST, WEST].into_iter().cycle().take(6) {
            let old_home = ann.welcome().matcher;
            ann.move_to(to).await?;
            while ann.welcome().matcher == old_home {
                let number = sent.to_string();
                bob.publish("chat", bob.position(), &number)?;
                ann.publish("chat", Area::Point(WEST), number.as_bytes()).await?;
                assert_eq!(next_news(&mut ann).await?, number);
                sent += 1;
            }
        }
        ann.flush().await?;
        assert_eq!(ann.welcome().matcher, first_home);
        let handoffs = ann.take_events().into_iter().filter(|event| *event != Event::Synced);
        assert!(handoffs.map(|event| matches!(event, Event::HandedOff(_))).eq([true; 6]));
        ann.send("bob", &direct("last")).await?;
        bob.hears(&(0..sent).map(|number: u32| number.to_string()).collect::<Vec<_>>()).await?;
        bob.hears(&["ann: last"]).await
    })
}

#[test]
fn watches_and_handles_carry_over_a_handoff() -> Result<()> {
    run(async |cluster| {
        let mut ann = session(cluster, "ann", at(480.0, 250.0)).await?;
        let mut bob = sdk(cluster, "bob", EAST).await?;
        bob.watch(vast_client::Area::everywhere()).await?;
        ann.watch(1, WatchSpec { follow: true, ..watch(circle(0.0, 0.0, 50.0)) }).await?;
        bob.put("stone", Put::at((500.0, 250.0)).state("still"))?;
        ann.hears(&["enter bob/stone still"]).await?;
        bob.put("tree", Put::at((440.0, 250.0)).state("west"))?;
        ann.hears(&["enter bob/tree west"]).await?;
        let ship = ann.create("ann/ship", WEST, b"before", 1).await?;
        bob.hears(&["enter ann/ship before"]).await?;

        ann.move_to(at(520.0, 250.0)).await?;
        ann.next_where(|event| (*event == Event::Synced).then_some(())).await?;
        let mut events = ann.take_events();
        events.retain(|event| *event != Event::HandedOff(ann.welcome().matcher));
        assert_eq!(events, [Event::Leave("bob/tree".into())]);

        // The state went on the old home's stream, and need not go again.
        ann.update(ship, resting_at(EAST), None).await?;
        ann.flush().await?;
        bob.hears(&["update ann/ship before"]).await?;
        bob.put("stone", Put::at((500.0, 250.0)).state("mossy"))?;
        ann.hears(&["update bob/stone mossy"]).await
    })
}

#[test]
fn a_client_that_cannot_attach_stays_at_its_old_home() -> Result<()> {
    run(async |cluster| {
        let (ticket, _) = login(cluster, "ann", WEST)?;
        let mut ann = bare(cluster, "ann", WEST).await?;
        ann.send_body(&Hot::Move { seq: 1, to: EAST }.to_bytes()).await?;
        let Down::Handoff { address, token, .. } = next_control(&mut ann).await? else {
            bail!("no `Handoff`");
        };
        let attach = Up::Attach { token: token.map(|byte| !byte) };
        let mut new = Connection::open(&ticket, &address, &attach).await?;
        assert!(matches!(next_control(&mut new).await?, Down::Closed { .. }));

        ann.send_body(&Hot::Move { seq: 2, to: WEST }.to_bytes()).await?;
        ann.send(&Up::Stay).await?;
        ann.send(&Up::Flush { request: 1 }).await?;
        assert_eq!(next_control(&mut ann).await?, Down::Done { request: 1 });
        Ok(())
    })
}

#[test]
fn a_client_resumes_with_all_that_it_had_when_its_matcher_is_killed() -> Result<()> {
    let mut options = calm_options();
    options.matcher.cluster.failure_timeout = Duration::from_secs(4);
    run_with(options, async |cluster| {
        let mut ann = session(cluster, "ann", WEST).await?;
        let mut bob = sdk(cluster, "bob", EAST).await?;
        bob.subscribe("chat", vast_client::Area::everywhere()).await?;
        bob.watch(vast_client::Area::everywhere()).await?;
        ann.subscribe(1, subscription("chat", Area::Everywhere)).await?;
        ann.watch(1, watch(Area::Everywhere)).await?;
        for name in ["stone", "ghost"] {
            bob.put(name, Put::at((750.0, 750.0)).state("old"))?;
            ann.hears(&[format!("enter bob/{name} old")]).await?;
        }
        let ship = ann.create("ann/ship", WEST, b"before", 1).await?;
        bob.hears(&["enter ann/ship before"]).await?;
        // No flush confirms it, so it is sent again, and Bob must drop the copy.
        ann.publish("chat", Area::Point(EAST), b"delivered").await?;
        bob.hears(&["delivered"]).await?;

        let before = ann.welcome().clone();
        let doomed = cluster.matchers().iter().map(|it| it.id()).find(|id| id.0 == before.matcher);
        cluster.kill_matcher(doomed.context("the home is no matcher")?)?;
        bob.remove("ghost")?;
        ann.publish("chat", Area::Point(EAST), b"lost at first").await?;
        ann.update(ship, resting_at(WEST), Some("after".into())).await?;
        assert_eq!(refusal(ann.flush().await), ErrorKind::Unconfirmed);
        assert_eq!(ann.next().await?, Event::Gap);
        let after = ann.welcome();
        assert!(after.matcher != before.matcher && after.rank.resumes > 0);
        assert_eq!(after.rank.login, before.rank.login);

        let mut heard = Vec::new();
        while heard.len() < 2 {
            heard.extend(Some(bob.next_words().await?).filter(|words| words != "Gap"));
        }
        heard.sort();
        assert_eq!(heard, ["lost at first", "update ann/ship after"]);

        // The crash may cause further gaps, as matchers find out at different times.
        ann.next_where(|event| (*event == Event::Synced).then_some(())).await?;
        bob.publish("chat", bob.position(), "welcome back")?;
        let mut heard = Vec::new();
        while heard.last().is_none_or(|words| words != "welcome back") {
            heard.extend(Some(ann.next_words().await?).filter(|words| words != "Gap"));
        }
        assert_eq!(heard, ["leave bob/ghost", "welcome back"]);
        Ok(())
    })
}
