//! What real peers cannot be made to do. `scripts/interop minecraft` covers ordinary play.

mod rig;

use std::io::Write;

use rand::prelude::*;
use rig::Rig;

const PLAY_KICK: u8 = 0x1a;
const LOGIN_KICK: u8 = 0x00;

fn block_change(x: i64, z: i64, number: u32) -> Vec<u8> {
    [&[0x0b][..], &(x << 38 | z).to_be_bytes(), &number.to_be_bytes()].concat()
}

#[test]
fn streams_stay_whole_while_players_teleport_in_and_out_of_range() {
    let rig = Rig::start(&[]);
    let mut players: Vec<_> = (0..4).map(|_| rig.log_in()).collect();
    let mut random = SmallRng::seed_from_u64(340);
    let places = [(400, 400), (560, 440), (440, 560), (600, 600), (50_000, 9)];
    for round in 0..150 {
        let (x, z) = *places.choose(&mut random).unwrap();
        players.choose_mut(&mut random).unwrap().0.move_to(x as f64, z as f64);
        let mut expected = vec![Vec::new(); players.len()];
        for number in 0..10 {
            let (x, z) = *places.choose(&mut random).unwrap();
            let packet = match random.random_range(0..5) {
                0 => vec![0x1f, number as u8],
                1 => vec![0x0f, number as u8],
                _ => block_change(x, z, round * 10 + number),
            };
            for ((_, server), expected) in players.iter_mut().zip(&mut expected) {
                if random.random_bool(0.8) {
                    server.write(&packet);
                    expected.push(packet.clone());
                }
            }
        }
        for ((client, _), expected) in players.iter_mut().zip(expected) {
            expected.into_iter().for_each(|packet| assert_eq!(client.read(), Some(packet)));
        }
    }
    let mut reports = std::iter::repeat_with(|| rig.server_proxy.next("report")).take(1000);
    assert!(reports.any(|report| report["publications"].as_u64() > Some(300)));
}

#[test]
fn the_largest_frame_crosses_both_ways_and_the_last_packet_precedes_the_close() {
    let rig = Rig::start(&[]);
    let (mut client, mut server) = rig.log_in();
    let largest: Vec<u8> =
        (0..(1 << 21) - 1).map(|index: u32| (index % 251) as u8 ^ 0x20).collect();
    client.write(&largest);
    assert!(server.read().unwrap() == largest);
    server.write(&largest);
    server.write(b"\x0fbye");
    drop(server);
    assert!(client.read().unwrap() == largest);
    assert_eq!((client.read().unwrap(), client.read()), (b"\x0fbye".to_vec(), None));
}

#[test]
fn a_frame_past_the_limit_ends_only_that_player_with_a_reason() {
    let rig = Rig::start(&[]);
    let [mut ann, mut bob, mut cy] = [(); 3].map(|()| rig.log_in());
    let length_of_two_mebibytes = b"\x80\x80\x80\x01";
    ann.0.0.write_all(length_of_two_mebibytes).unwrap();
    assert!(ann.0.kick(PLAY_KICK).contains("your client broke the protocol: a frame of 2097152"));
    assert_eq!(ann.1.read(), None);
    bob.1.0.write_all(length_of_two_mebibytes).unwrap();
    assert!(bob.0.kick(PLAY_KICK).contains("server broke the protocol: a frame of 2097152"));
    cy.1.write(b"\x0fhi");
    assert_eq!(cy.0.read().unwrap(), b"\x0fhi");
}

#[test]
fn a_login_is_told_when_the_proxy_is_full_or_the_server_is_down() {
    let mut rig = Rig::start(&["--max-players", "1"]);
    let (client, mut server) = rig.log_in();
    assert!(rig.dial().kick(LOGIN_KICK).contains("the server proxy is full"));
    drop(client);
    assert_eq!(server.read(), None);
    rig.server = None;
    assert!(rig.dial().kick(LOGIN_KICK).contains("the Minecraft server cannot be reached"));
}

#[test]
fn a_gap_ends_the_player_with_a_reason() {
    let mut rig = Rig::start(&[]);
    let (mut client, mut server) = rig.log_in();
    client.move_to(900.0, 900.0);
    let far_matcher = rig.cluster.matchers()[3].id();
    while rig.client_proxy.next("handoff")["matcher"] != far_matcher.0 {}
    rig.cluster.kill_matcher(far_matcher).unwrap();
    server.write(b"\x0flost");
    let reason = client.kick(PLAY_KICK);
    assert!(reason.contains("VAST: a gap in the cluster may have lost packets"), "{reason}");
}

#[test]
#[cfg(unix)]
fn play_goes_on_while_nobody_reads_the_server_proxys_output() {
    let mut rig = Rig::start(&[]);
    let address = rig.server.as_ref().unwrap().local_addr().unwrap().to_string();
    let args = ["server", "--server", &address, "--report-interval", "10ms"];
    let (blocked, _unread) = rig::Proxy::start_blocked(&rig.cluster, &args);
    rig.server_proxy = blocked;
    let (mut client, mut server) = rig.log_in();
    server.write(b"\x0fhi");
    assert_eq!(client.read().unwrap(), b"\x0fhi");
}
