//! Attempts to do what a ticket has no right to, and to pass for a server or a controller.

use anyhow::Result;
use vast_client::{Event, Put};
use vast_conformance::bare::{Bare, Heard};
use vast_conformance::wire::second::{self, Assignment};
use vast_conformance::wire::*;

use super::rig::*;
use crate::cluster::spot;

fn publication(seq: u64, reliable: bool, channel: &str, text: &str) -> Bytes {
    let (channel, payload) = (channel.to_owned(), text.into());
    Hot::Publish { seq, reliable, channel, area: Area::Everywhere, payload }.to_bytes()
}

fn direct(text: &str) -> PeerMessage {
    PeerMessage::Direct { payload: text.into() }
}

/// The roles in which `name` has published and sent to the client.
fn roles_of(name: &str, client: &Bare) -> Vec<Role> {
    let role = |heard: &Heard| match heard {
        Heard::Second(
            second::Down::Source { from, role, .. } | second::Down::Unicast { from, role, .. },
        ) if from.0 == name => Some(role.0.clone().unwrap_or(Role::Player)),
        _ => None,
    };
    client.heard.iter().filter_map(role).collect()
}

#[test]
fn a_player_that_hears_the_server_can_neither_speak_for_it_nor_hear_the_other_players() -> Result<()>
{
    play(async |game| {
        let everywhere = fixed(Area::Everywhere);
        let flags = "--name eve --subscribe world --publish inputs --send-to gs";
        let (mut eve, mut bob) =
            (game.join(flags, EAST).await?, game.join("--name bob", WEST).await?);
        let mut cat = game.join("--name cat", EAST).await?;
        subscribe(&mut eve, 0, "world", &everywhere).await?;
        for (id, channel) in [(0, "inputs"), (1, "inputs"), (1, "*"), (1, "world*")] {
            assert_forbidden(subscribe(&mut eve, id, channel, &everywhere).await, "`subscribe`");
        }
        subscribe(&mut bob, 0, "world", &everywhere).await?;
        subscribe(&mut bob, 1, "inputs", &everywhere).await?;

        // The same frames from each, of which only cat's are allowed.
        for (client, text) in [(&mut eve, "forged"), (&mut cat, "allowed")] {
            let answer =
                PeerMessage::Answer { id: 1, outcome: Outcome::Done { payload: text.into() } };
            let ask = PeerMessage::Ask {
                id: 1,
                object: "bob/x".into(),
                command: text.into(),
                payload: Vec::new(),
            };
            let around = circle(0.0, 0.0, 1000.0);
            let results = [
                ("`publish`", perform(client, |seq| publication(seq, true, "world", text)).await),
                ("`publish`", perform(client, |seq| publication(seq, false, "world", text)).await),
                (
                    "`publish`",
                    perform(client, |seq| {
                        second::relative_publish(seq, "world", &around, text.as_bytes())
                    })
                    .await,
                ),
                ("`send_to`", send(client, "bob", &direct(text)).await),
                ("`send_to`", send(client, "bob", &ask).await),
                ("`send_to`", send(client, "bob", &answer).await),
            ];
            for (right, result) in results {
                if text == "forged" { assert_forbidden(result, right) } else { result? }
            }
            let seq = client.number();
            client.send_datagram(&publication(seq, false, "world", text))?;
            client.flush().await?;
        }
        perform(&mut cat, |seq| publication(seq, true, "inputs", SECRET)).await?;
        game.server.publish("world", vast_client::Area::everywhere(), "news")?;
        game.settle("bob", &mut bob).await?;
        game.settle("eve", &mut eve).await?;

        assert!(bob.has_received("allowed") && !bob.has_received("forged"));
        assert!(bob.has_received(SECRET) && !eve.has_received(SECRET) && eve.has_received("news"));
        assert_eq!(roles_of("cat", &bob), vec![Role::Player; 5]);
        assert_eq!(roles_of("gs", &bob), [Role::Server]);
        Ok(())
    })
}

#[test]
fn a_player_makes_no_npc_without_the_right_and_none_that_passes_for_a_servers() -> Result<()> {
    play(async |game| {
        let (mut wary, mut naive) =
            (game.join("--name wary", WEST).await?, game.join("--name naive", WEST).await?);
        let spec = WatchSpec { kinds: vec!["npc".into()], ..fixed(Area::Everywhere) };
        watch(&mut naive, 0, spec.clone()).await?;
        wary.request(|request| second::Up::Watch {
            request,
            id: 0,
            spec,
            is_for_servers: true.into(),
        })
        .await?;

        let mut eve = game.join("--name eve --create avatar", EAST).await?;
        let birth = eve.rank.login;
        for number in 0..500 {
            let npc = object(&format!("eve/npc/forged-{number}"), birth + number, EAST);
            assert_forbidden(create(&mut eve, npc, None).await, "`create`");
        }
        let avatar = create(&mut eve, object("eve/avatar", birth, EAST), None).await?;
        let transfer =
            |request| Up::Transfer { request, handle: avatar, to: "eve".into(), term: 1 };
        let Down::TransferToken { token, .. } = eve.request(transfer).await? else {
            panic!("no token")
        };
        let (own, servers) =
            (object("eve/npc/forged", birth, EAST), object("gs/npc/forged", birth, EAST));
        for (npc, mac) in [
            (Object { term: 1, ..own.clone() }, None),
            (Object { term: 1, ..own }, Some(token.mac)),
            (Object { manager: "eve".into(), ..servers.clone() }, None),
            (servers, None),
        ] {
            assert_forbidden(create(&mut eve, npc, mac).await, "another client's");
        }

        // Mal may make them, and claims the role `server` both then and in a change of access.
        let mut mal = game.join("--name mal", EAST).await?;
        let npc = object("mal/npc/posing", mal.rank.login, EAST);
        let handle = create(&mut mal, npc.clone(), None).await?;
        assert_eq!(entered(&mut naive, &npc.name).await?.1, Role::Player);
        let access = second::Access { controller: Some("mal".into()), ..posing_as_server() };
        let restrict = |key| {
            let update = Hot::Update {
                key,
                version: 1,
                state_version: 0,
                motion: npc.motion.clone(),
                state: None,
            };
            second::Up::Restrict { handle, access, update: update.to_bytes() }.to_bytes()
        };
        perform(&mut mal, restrict).await?;
        assert_eq!(entered(&mut naive, &npc.name).await?.1, Role::Player);

        game.server.put("npc/real", Put::at(spot(EAST)))?;
        for (name, client) in [("wary", &mut wary), ("naive", &mut naive)] {
            assert_eq!(entered(client, "gs/npc/real").await?.1, Role::Server);
            game.settle(name, client).await?;
            assert!(!client.has_received("forged"));
        }
        assert!(naive.has_received("posing") && !wary.has_received("posing"));
        Ok(())
    })
}

#[test]
fn only_its_controller_sends_an_object_inputs_and_no_other_player_reads_them() -> Result<()> {
    play(async |game| {
        let avatar = "gs/avatar/ann";
        game.server.put(avatar, Put::at(spot(WEST)).controller("ann"))?;
        game.server.flush().await?;
        let mut eve = game.join("--name eve", EAST).await?;
        watch(&mut eve, 0, fixed(Area::Everywhere)).await?;

        eve.send(&second::inputs(avatar, 1, b"forged")).await?;
        let rejection = eve.wait_for(|heard| match heard {
            Heard::First(Down::Rejected { error, .. }) => Some(Err::<(), _>(error.clone().into())),
            _ => None,
        });
        assert_forbidden(rejection.await?, "`controller`");
        eve.send_datagram(&second::inputs(avatar, 2, b"forged"))?;
        // This is the form in which a matcher gives an input to the manager.
        let input = second::Input { object: avatar.into(), number: 3, payload: "forged".into() };
        eve.send(&Up::Unicast { seq: 0, to: "gs".into(), body: input.to_bytes() }.to_bytes())
            .await?;
        eve.flush().await?;

        let mut ann = game.join("--name ann --send-to none", EAST).await?;
        ann.send(&second::inputs(avatar, 1, SECRET.as_bytes())).await?;
        let first =
            game.event(|it| if let Event::Input(input) = it { Some(input) } else { None }).await?;
        assert_eq!((first.from(), &first.payload()[..]), ("ann", SECRET.as_bytes()));
        game.server.put(avatar, Put::at(spot(WEST)))?;
        game.settle("eve", &mut eve).await?;
        assert!(eve.has_received(avatar) && !eve.has_received(SECRET));
        Ok(())
    })
}

#[test]
fn a_servers_calls_are_refused_to_a_player() -> Result<()> {
    play(async |game| {
        game.server.put("post", Put::at(spot(EAST)))?;
        let victim_name = format!("{SECRET}-victim");
        let mut victim = game.join(&format!("--name {victim_name}"), EAST).await?;
        let assignments = [
            Assignment::Groups { add: vec!["red".into()], remove: Vec::new() },
            Assignment::Attach { object: Some("gs/post".into()) },
            Assignment::Disconnect { reason: "go away".into() },
        ];
        let assign = |client: &str, assignment: &Assignment| {
            let (client, assignment) = (client.into(), assignment.clone());
            move |request| second::Up::Assign { request, client, assignment }
        };
        let mut demoted = game.joining("--name eve --role server")?;
        demoted.options.as_player = true;
        for joining in [game.joining("--name eve")?, demoted] {
            let mut eve = game.enter(joining, WEST).await?;
            assert_forbidden(
                eve.request(|request| second::Up::Presence { request }).await,
                "`server`",
            );
            game.settle("eve", &mut eve).await?;
            assert!(!eve.has_received(SECRET));
            for assignment in &assignments {
                for client in [&victim_name, "eve"] {
                    assert_forbidden(eve.request(assign(client, assignment)).await, "`server`");
                }
            }
        }
        game.settle(&victim_name, &mut victim).await?;
        assert_eq!(victim.standing, None);

        let mut server = game.join("--name gs2 --role server", WEST).await?;
        server.request(|request| second::Up::Presence { request }).await?;
        assert!(server.has_received(SECRET));
        for assignment in &assignments {
            server.request(assign(&victim_name, assignment)).await?;
        }
        let end = refusal(victim.wait_for(|_| None::<()>).await);
        assert_eq!((end.kind, &*end.message), (ErrorKind::Banned, "go away"));
        assert!(victim.standing.is_some());
        Ok(())
    })
}
