use std::io::{Read, Write};

use vast_client::{ErrorKind, Put};

use super::raw::Raw;
use super::*;

#[test]
fn consumers_of_one_object_share_one_watch_that_follows_it_and_ends() {
    let cluster = cluster();
    let (gateway, ann) = (listening(&cluster, None), on_quic(&cluster, "ann"));
    ann.put("status", Put::at((900.0, -70.0)).state("first")).unwrap();
    assert_eq!(gateway.counters().watches, 0);
    let mut consumers: Vec<_> = (0..20).map(|_| Raw::new(&gateway)).collect();
    consumers.iter_mut().for_each(|it| it.ask("ann/status/sync/0", 3000));
    assert!(consumers.iter_mut().all(|it| it.hears("first")));
    consumers.iter_mut().for_each(|it| it.ask("ann/status/sync/1", 4000));
    let settled = Instant::now() + Duration::from_secs(1);
    eventually(|| Instant::now() > settled && gateway.counters().watches == 1);

    ann.put("status", Put::at((-5000.0, 8000.0)).state("second")).unwrap();
    consumers.iter_mut().for_each(|it| it.ask("ann/status/sync/1", 3000));
    assert!(consumers.iter_mut().all(|it| it.hears("second")));
    eventually(|| gateway.counters().watches == 0);
}

#[test]
fn an_ndn_client_sees_states_motion_events_and_removals_of_the_cluster() {
    let cluster = cluster();
    let (gateway, ann) = (listening(&cluster, None), on_quic(&cluster, "ann"));
    ann.put("status", Put::at((5.0, 6.0)).velocity([1.0, 0.0, 0.0]).state("a")).unwrap();
    ann.emit("status", "bang").unwrap();
    let mut bob = watching(on_ndn(&gateway, "bob"));
    let seen = sees(&mut bob, "ann/status", "a");
    assert_eq!((seen.position(), seen.velocity()), ((5.0, 6.0).into(), [1.0, 0.0, 0.0]));
    let event = next(&mut bob, |it| if let Event::Emitted(it) = it { Some(it) } else { None });
    assert_eq!((event.number(), &event.payload()[..]), (0, &b"bang"[..]));
    ann.put("status", Put::at((5.0, 6.0)).state([7; 100_000])).unwrap();
    assert_eq!(sees(&mut bob, "ann/status", [7; 100_000]).version(), 1);
    ann.remove("status").unwrap();
    assert!(next(&mut bob, |it| if let Event::Leave { removed, .. } = it {
        Some(removed)
    } else {
        None
    }));
}

#[test]
fn without_trust_nothing_gets_in_though_ndn_clients_see_each_other() {
    let cluster = cluster();
    let (gateway, ann) = (listening(&cluster, None), watching(on_quic(&cluster, "ann")));
    let (bob, mut cat) = (on_ndn(&gateway, "bob"), watching(on_ndn(&gateway, "cat")));
    ann.put("status", Put::at((1.0, 1.0))).unwrap();
    bob.put("status", Put::at((1.0, 1.0)).state("b")).unwrap();
    sees(&mut cat, "bob/status", "b");
    let error = bob.interact("ann/status", "hit", "").wait().unwrap_err();
    assert!(error.kind() == ErrorKind::Forbidden && error.to_string().contains("--trust"));
    ann.flush().wait().unwrap();
    assert!(ann.objects().is_empty());
}

#[test]
fn a_malformed_packet_is_counted_and_only_an_oversized_one_closes_its_face() {
    let cluster = cluster();
    let (gateway, ann) = (listening(&cluster, None), on_quic(&cluster, "ann"));
    ann.put("status", Put::at((0.0, 0.0)).state("fine")).unwrap();
    let mut raw = Raw::new(&gateway);
    raw.0.write_all(b"\x64\x02\x62\x05\x05\x00\x09\x01\x00").unwrap();
    raw.ask("ann/status/sync/0", 50_000);
    assert!(raw.hears("fine"));
    raw.0.write_all(b"\x06\xfd\xff\xff").unwrap();
    assert_eq!(raw.0.read(&mut [0]).unwrap(), 0);
    eventually(|| gateway.counters().malformed == 4);
}

#[cfg(unix)]
#[test]
fn a_client_comes_back_to_a_gateway_that_restarts_on_its_socket() {
    let (cluster, folder) = (cluster(), tempfile::tempdir().unwrap());
    let side =
        Side::Listen(format!("unix://{}/ndn.sock", folder.path().display()).parse().unwrap());
    let (gateway, ann) = (start(&cluster, side.clone(), None), on_quic(&cluster, "ann"));
    let mut bob = watching(on_ndn(&gateway, "bob"));
    assert!(Gateway::start(Settings::new(cluster.ticket("*"), PREFIX, side.clone())).is_err());
    drop(gateway);
    let _gateway = start(&cluster, side, None);
    ann.put("status", Put::at((0.0, 0.0)).state("back")).unwrap();
    sees(&mut bob, "ann/status", "back");
}

#[test]
fn connecting_without_a_forwarder_says_so() {
    let folder = tempfile::tempdir().unwrap();
    let uri = format!("unix://{}/none.sock", folder.path().display());
    let connector =
        Connector::new(&uri, PREFIX, "ann", Trust::any()).connect_timeout(Duration::ZERO);
    let error = connector.connect((0.0, 0.0)).wait().unwrap_err();
    assert!(error.kind() == ErrorKind::Unavailable && error.to_string().contains(&uri), "{error}");
}
