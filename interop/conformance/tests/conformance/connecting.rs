//! Tickets, `Locate`, `Go`, `Join`, pings, and how a session ends.

use std::net::UdpSocket;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Result, bail};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use vast_cluster::LocalCluster;
use vast_conformance::connection::{Connection, Lane};
use vast_conformance::login::{join, locate};
use vast_conformance::session::Session;
use vast_conformance::ticket::Ticket;
use vast_conformance::wire::{Area, Down, Encoding, ErrorKind, Frame, Login, Role, Up};

use crate::rig::*;

#[test]
fn a_ticket_is_a_prefix_a_cluster_and_a_token_with_dots() -> Result<()> {
    let cluster = r#"{"entries":["a:1","[::1]:2"],"anchors":["+/8="],"later":true}"#;
    let cluster = BASE64_URL_SAFE_NO_PAD.encode(cluster);
    let (entries, anchors) = (vec!["a:1".into(), "[::1]:2".into()], vec![vec![0xfb, 0xff]]);
    let ticket: Ticket = format!("vast1.{cluster}.x.y.z").parse()?;
    assert_eq!(ticket, Ticket { entries, anchors, token: "x.y.z".into() });
    for bad in [format!("vast2.{cluster}.x.y.z"), format!("vast1.{cluster}"), "vast1.e30.x".into()]
    {
        assert!(bad.parse::<Ticket>().is_err(), "{bad}");
    }
    Ok(())
}

#[test]
fn an_entry_server_names_a_matcher_which_welcomes_the_client() -> Result<()> {
    run(async |cluster| {
        let (ticket, login) = login(cluster, "ann", WEST)?;
        let asking = Up::Locate { login: login.clone(), avoid: None };
        let mut entry = Connection::open(&ticket, &ticket.entries[0], &asking).await?;
        let Down::Go { matcher: named, address } = next_control(&mut entry).await? else {
            bail!("no `Go`");
        };
        let joining = Up::Join { login, resume: None };
        let mut home = Connection::open(&ticket, &address, &joining).await?;
        let Down::Welcome { matcher, name, rank, grants, limits, failure_timeout, now, .. } =
            next_control(&mut home).await?
        else {
            bail!("no `Welcome`");
        };
        assert_eq!((matcher, name, rank.resumes), (named, "ann".into(), 0));
        assert_eq!((grants.name, grants.role), (Some("ann".into()), Role::Player));
        assert_eq!((limits.payload_bytes_max, failure_timeout.secs), (1 << 20, 20));
        let unix_time = SystemTime::now().duration_since(UNIX_EPOCH)?;
        for time in [rank.login, now] {
            assert!(Duration::from_micros(time).abs_diff(unix_time) < Duration::from_secs(600));
        }
        assert_eq!(sdk(cluster, "bob", WEST).await?.matcher(), Some(matcher));
        Ok(())
    })
}

#[test]
fn a_silent_entry_server_is_passed_over_and_a_matcher_can_be_avoided() -> Result<()> {
    run(async |cluster| {
        let (mut ticket, login) = login(cluster, "ann", WEST)?;
        let silent = UdpSocket::bind("127.0.0.1:0")?;
        ticket.entries.insert(0, silent.local_addr()?.to_string());
        let usual = locate(&ticket, &login, None).await?;
        let (_home, welcome) = join(&ticket, &usual, login.clone(), None).await?;
        assert_ne!(locate(&ticket, &login, Some(welcome.matcher)).await?, usual);
        Ok(())
    })
}

#[test]
fn the_login_names_the_client_only_if_the_ticket_does_not() -> Result<()> {
    run(async |cluster| {
        let (open, anns) = (cluster.ticket("*").to_string(), cluster.ticket("ann").to_string());
        let zoe = Session::connect(&open, Some("zoë"), WEST).await?;
        assert_eq!(zoe.welcome().name, "zoë".into());
        assert_eq!(refusal(Session::connect(&open, None, WEST).await), ErrorKind::Invalid);
        assert_eq!(refusal(Session::connect(&anns, Some("bob"), WEST).await), ErrorKind::Forbidden);
        Ok(())
    })
}

#[test]
fn a_client_and_a_cluster_that_do_not_belong_together_refuse_each_other() -> Result<()> {
    run(async |cluster| {
        let (ticket, own) = login(cluster, "ann", WEST)?;
        let (other, _) = login(&LocalCluster::start(Default::default())?, "ann", WEST)?;
        let foreign = Login { token: other.token, ..own.clone() };
        assert_eq!(refusal(locate(&ticket, &foreign, None).await), ErrorKind::Ticket);
        let address = locate(&ticket, &own, None).await?;
        assert_eq!(refusal(join(&ticket, &address, foreign, None).await), ErrorKind::Ticket);

        let error = locate(&Ticket { anchors: other.anchors, ..ticket }, &own, None).await;
        assert!(error.unwrap_err().to_string().contains("certificate"));
        Ok(())
    })
}

#[test]
fn a_ping_is_answered_in_a_datagram_with_the_shared_time() -> Result<()> {
    run(async |cluster| {
        let mut ann = bare(cluster, "ann", WEST).await?;
        let bob = sdk(cluster, "bob", EAST).await?;
        ann.send_unreliable(&Up::Ping { sent: 7 }.to_bytes()).await?;
        let (Frame::Control(Down::Pong { sent: 7, now }), Lane::Datagram) = ann.receive().await?
        else {
            bail!("no `Pong` in a datagram");
        };
        assert!(now.abs_diff(bob.time().as_micros()) < 60_000_000);
        Ok(())
    })
}

#[test]
fn leaving_removes_the_objects_and_frees_the_name() -> Result<()> {
    run(async |cluster| {
        let mut ann = session(cluster, "ann", WEST).await?;
        let mut bob = sdk(cluster, "bob", EAST).await?;
        bob.watch(vast_client::Area::everywhere()).await?;
        ann.create("ann/ship", WEST, b"afloat", 1).await?;
        bob.hears(&["enter ann/ship afloat"]).await?;
        assert_eq!(ann.leave().await?, ErrorKind::Closed);
        bob.hears(&["removed ann/ship"]).await?;

        let mut again = session(cluster, "ann", WEST).await?;
        again.send("bob", &direct("back")).await?;
        bob.hears(&["ann: back"]).await
    })
}

#[test]
fn a_second_login_closes_the_first_for_good() -> Result<()> {
    run(async |cluster| {
        let mut first = session(cluster, "ann", WEST).await?;
        let mut second = session(cluster, "ann", EAST).await?;
        assert_eq!(refusal(first.next().await), ErrorKind::Replaced);
        second.subscribe(1, subscription("chat", Area::Everywhere)).await
    })
}
