use vast_client::{ErrorKind, Interaction, Put, Status, Watch};

use super::*;

fn interaction(client: &mut Client) -> Interaction {
    next(client, |it| if let Event::Interaction(it) = it { Some(it) } else { None })
}

/// Two in a row, so that a second copy of the first would show.
fn exchange(from: &Client, to: &mut Client) {
    let object = format!("{}/status", to.name());
    let request = from.interact(&object, "hit", "5");
    let hit = interaction(to);
    assert_eq!((hit.from(), hit.command(), &hit.payload()[..]), (&*from.name(), "hit", &b"5"[..]));
    to.reply(&hit, "ouch").unwrap();
    assert_eq!(request.wait().unwrap(), "ouch");

    let request = from.interact(&object, "heal", "");
    let heal = interaction(to);
    assert_eq!(heal.command(), "heal");
    to.refuse(&heal, "no").unwrap();
    let error = request.wait().unwrap_err();
    assert_eq!((error.kind(), error.to_string()), (ErrorKind::Refused, "no".to_owned()));
}

fn meet(ann: &mut Client, bob: &mut Client) {
    ann.put("status", Put::at((1.0, 2.0)).state("a")).unwrap();
    bob.put("status", Put::at((3.0, 4.0)).state("b")).unwrap();
    assert_eq!(sees(ann, "bob/status", "b").position(), (3.0, 4.0).into());
    sees(bob, "ann/status", "a");
}

#[test]
fn an_object_with_a_rotation_and_a_precision_passes_both_ways_without_its_rotation() {
    let cluster = cluster();
    let gateway = listening(&cluster, Some(Trust::any()));
    let (mut ann, mut bob) = (watching(on_quic(&cluster, "ann")), on_ndn(&gateway, "bob"));
    bob.watch(Watch::new(Area::around_me(100.0)).echo(true)).wait().unwrap();
    let place = |object: Object| (object.position().x(), object.rotation());
    for (state, x, rotation) in [("a", 1.0, [0.0, 0.6, 0.0, 0.8]), ("b", 2.0, [0.8, 0.0, 0.6, 0.0])]
    {
        let put = |x| {
            Put::at((x, 0.0)).rotation(rotation).precision(0.5).rotation_precision(0.1).state(state)
        };
        ann.put("status", put(x)).unwrap();
        assert_eq!(place(sees(&mut bob, "ann/status", state)), (x, None));
        bob.put("status", put(x + 0.1)).unwrap();
        assert_eq!(place(sees(&mut bob, "bob/status", state)), (x + 0.1, None));
        assert_eq!(place(sees(&mut ann, "bob/status", state)), (x + 0.1, None));
    }
    let error = bob.put("status", Put::at((0.0, 0.0)).rotation([0.0; 4])).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Invalid);
}

#[test]
fn objects_events_and_interactions_pass_both_ways() {
    let cluster = cluster();
    let gateway = listening(&cluster, Some(Trust::any()));
    let (mut ann, mut bob) =
        (watching(on_quic(&cluster, "ann")), watching(on_ndn(&gateway, "bob")));
    meet(&mut ann, &mut bob);
    exchange(&ann, &mut bob);
    exchange(&bob, &mut ann);
    bob.emit("status", "bang").unwrap();
    let event = next(&mut ann, |it| if let Event::Emitted(it) = it { Some(it) } else { None });
    assert_eq!(event.payload(), "bang");
    assert_eq!(bob.interact("ann/none", "hit", "").wait().unwrap_err().kind(), ErrorKind::NotFound);
    bob.leave().wait().unwrap();
    next(&mut ann, |it| matches!(it, Event::Leave { .. }).then_some(()));
}

#[test]
fn a_producer_does_not_oust_the_player_of_its_name_but_follows_it() {
    let cluster = cluster();
    let gateway = listening(&cluster, Some(Trust::any()));
    let (player, mut cat) = (on_quic(&cluster, "ann"), watching(on_quic(&cluster, "cat")));
    let (namesake, bob) = (on_ndn(&gateway, "ann"), on_ndn(&gateway, "bob"));
    namesake.put("status", Put::at((0.0, 0.0)).state("ndn")).unwrap();
    sees(&mut watching(on_ndn(&gateway, "dan")), "ann/status", "ndn");
    bob.put("status", Put::at((0.0, 0.0)).state("later")).unwrap();
    sees(&mut cat, "bob/status", "later");
    player.flush().wait().unwrap();
    assert!(player.status() == Status::Online && cat.object("ann/status").is_none());
    player.leave().wait().unwrap();
    sees(&mut cat, "ann/status", "ndn");
}

#[test]
fn two_gateways_make_no_loop_and_one_takes_over_from_the_other() {
    let cluster = cluster();
    // Of another game's prefix, so it is nothing but a forwarder here.
    let side = Side::Listen("tcp://127.0.0.1:0".parse().unwrap());
    let forwarder = Gateway::start(Settings::new(cluster.ticket("*"), "/other", side)).unwrap();
    let attach = || start(&cluster, Side::Forwarder(forwarder.uri().clone()), Some(Trust::any()));
    let mut gateways = vec![attach(), attach()];
    let (mut ann, mut bob) =
        (watching(on_quic(&cluster, "ann")), watching(on_ndn(&forwarder, "bob")));
    meet(&mut ann, &mut bob);
    let imported =
        |gateways: &[Gateway]| gateways.iter().map(|it| it.counters().imported).sum::<usize>();
    let settled = Instant::now() + Duration::from_secs(1);
    eventually(|| Instant::now() > settled && imported(&gateways) == 1);
    exchange(&ann, &mut bob);
    exchange(&bob, &mut ann);

    gateways.retain(|gateway| gateway.counters().imported == 0);
    bob.put("status", Put::at((3.0, 4.0)).state("still here")).unwrap();
    sees(&mut ann, "bob/status", "still here");
    bob.leave().wait().unwrap();
    eventually(|| imported(&gateways) == 0 && ann.objects().is_empty());
    assert_eq!(ann.status(), Status::Online);
}

#[test]
fn only_the_keys_of_the_trust_file_get_in() {
    let (cluster, pair) = (cluster(), rcgen::KeyPair::generate_for(&rcgen::PKCS_ED25519).unwrap());
    let file = format!("version = 1\n[[key]]\nowner = 'bob'\npublic = {:?}", pair.public_key_pem());
    let gateway = listening(&cluster, Some(Trust::from_toml(&file).unwrap()));
    let signed = |name| {
        let connector = Connector::new(gateway.uri().to_string(), PREFIX, name, Trust::any());
        let key = vast_ndn::Key::from_pem(&pair.serialize_pem()).unwrap();
        connector.key(key).connect((0.0, 0.0)).wait().unwrap()
    };
    let (mut ann, mut bob, cat) =
        (watching(on_quic(&cluster, "ann")), watching(signed("bob")), signed("cat"));
    cat.put("status", Put::at((0.0, 0.0))).unwrap();
    meet(&mut ann, &mut bob);
    exchange(&bob, &mut ann);
    assert_eq!(
        cat.interact("ann/status", "hit", "").wait().unwrap_err().kind(),
        ErrorKind::Forbidden
    );
    eventually(|| gateway.counters().untrusted > 0);
    assert!(ann.object("cat/status").is_none());
}
