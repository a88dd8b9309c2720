use std::time::Duration;

use vast_core::error::ErrorKind;
use vast_core::io::{Input, Node, Protocol};
use vast_core::wire::client::{Down, Login, Up};
use vast_core::wire::cluster::{Order, Report, ToEntry};
use vast_core::wire::control;
use vast_entry::EntrySettings;

use crate::rig::Answer::{Closed, Go, Nothing, Queued};
use crate::rig::{Rig, active, ann_at, name, warm_up_seconds};

const HOUR: Duration = Duration::from_secs(3600);

fn capped(id: u64, x: f64, clients: u32, clients_max: u32) -> Report {
    Report { clients, clients_max, ..active(id, x, 0.0) }
}

#[test]
fn a_client_goes_to_the_nearest_matcher() {
    let mut rig = Rig::with([active(1, 0.0, 0.0), active(2, 100.0, 0.0)]);
    assert_eq!(rig.ask(ann_at(49.0, 7.0)), Go(1));
    assert_eq!(rig.ask(ann_at(50.0, -1e9)), Go(1), "a tie goes to the lower id");
    assert_eq!(rig.ask(ann_at(51.0, 7.0)), Go(2));
}

#[test]
fn a_burst_of_logins_between_two_reports_respects_the_caps() {
    let mut rig = Rig::with([capped(1, 0.0, 1, 3), capped(2, 100.0, 0, 1)]);
    let answers = [(); 4].map(|()| rig.ask(ann_at(0.0, 0.0)));
    assert_eq!(answers, [Go(1), Go(1), Go(2), Queued]);
}

#[test]
fn a_client_that_has_arrived_is_not_counted_twice() {
    let mut rig = Rig::with([capped(1, 0.0, 0, 2)]);
    assert_eq!(rig.ask(ann_at(0.0, 0.0)), Go(1));
    rig.matcher(1).clients = 1;
    rig.tick();
    assert_eq!(rig.ask(ann_at(0.0, 0.0)), Go(1));
}

#[test]
fn the_queue_is_served_in_order_and_then_told_that_the_cluster_is_full() {
    let mut rig = Rig::with([capped(1, 0.0, 2, 2)]);
    let [gone, first, second] = [(); 3].map(|()| rig.locate(ann_at(0.0, 0.0), None));
    rig.input(Input::Closed { conn: gone, reason: "left".into() });
    rig.matcher(1).clients = 1;
    rig.tick();
    assert_eq!((rig.answer(first), rig.answer(second)), (Go(1), Queued));

    rig.matcher(1).clients = 2;
    rig.run(4.5);
    assert_eq!(rig.answer(second), Nothing);
    rig.tick();
    let [Down::Closed { error }] = &rig.read(second)[..] else { panic!("not closed") };
    assert_eq!(error.kind(), ErrorKind::Full);
    assert!(error.to_string().contains("cluster full"));
}

#[test]
fn the_queue_is_bounded() {
    let mut rig = Rig::new(EntrySettings { queue_max: 2, ..Default::default() });
    rig.add(capped(1, 0.0, 1, 1));
    let answers = [(); 3].map(|()| rig.ask(ann_at(0.0, 0.0)));
    assert_eq!(answers, [Queued, Queued, Closed(ErrorKind::Full)]);
}

#[test]
fn without_matchers_a_client_waits_out_the_warm_up_only() {
    let mut rig = Rig::new(EntrySettings::default());
    let early = rig.locate(ann_at(0.0, 0.0), None);
    assert_eq!(rig.answer(early), Queued);
    rig.run(warm_up_seconds());
    assert_eq!(rig.answer(early), Closed(ErrorKind::Unavailable));
    assert_eq!(rig.ask(ann_at(0.0, 0.0)), Closed(ErrorKind::Unavailable));
}

#[test]
fn a_matcher_that_failed_the_client_is_the_last_resort() {
    let mut rig = Rig::with([active(1, 0.0, 0.0)]);
    let alone = rig.locate(ann_at(0.0, 0.0), Some(1));
    assert_eq!(rig.answer(alone), Go(1));

    rig.matchers.clear();
    rig.run(1.25);
    let silent = rig.locate(ann_at(0.0, 0.0), Some(1));
    assert_eq!(rig.answer(silent), Queued);
    rig.add(active(2, 900.0, 0.0));
    assert_eq!(rig.answer(silent), Go(2));
}

#[test]
fn a_bad_login_is_closed_with_its_cause() {
    let mut rig = Rig::with([active(1, 0.0, 0.0)]);
    let ann = || ann_at(0.0, 0.0);
    assert_eq!(rig.ask(Login { token: "bad".into(), ..ann() }), Closed(ErrorKind::Ticket));
    assert_eq!(rig.ask(Login { name: None, ..ann() }), Closed(ErrorKind::Invalid));
    assert_eq!(rig.ask(ann_at(f64::NAN, 0.0)), Closed(ErrorKind::Invalid));
    assert_eq!(rig.ask(Login { token: "x".repeat(20_000), ..ann() }), Closed(ErrorKind::Limit));

    let padding = vec![0; 20_000];
    let cut_short = vec![2, 0, 200];
    let for_a_matcher = control::encode(&Up::Leave);
    let kinds = [ErrorKind::Limit, ErrorKind::Protocol, ErrorKind::Protocol];
    for (bytes, kind) in [padding, cut_short, for_a_matcher].into_iter().zip(kinds) {
        let conn = rig.accept(Protocol::Client);
        rig.send(conn, bytes);
        assert_eq!(rig.answer(conn), Closed(kind));
        assert!(rig.net.ended.contains(&conn));
    }
}

#[test]
fn a_login_may_come_byte_by_byte() {
    let mut rig = Rig::with([active(1, 0.0, 0.0)]);
    let conn = rig.accept(Protocol::Client);
    for byte in control::encode(&Up::Locate { login: ann_at(0.0, 0.0), avoid: None }) {
        rig.send(conn, vec![byte]);
    }
    assert_eq!(rig.answer(conn), Go(1));
}

#[test]
fn silent_connections_are_bounded_in_number_and_time() {
    let mut rig = Rig::new(EntrySettings { logins_max: 2, ..Default::default() });
    let [oldest, _, newest] = [(); 3].map(|()| rig.accept(Protocol::Client));
    assert_eq!((rig.answer(oldest), rig.answer(newest)), (Closed(ErrorKind::Unavailable), Nothing));
    rig.run(5.0);
    assert_eq!(rig.answer(newest), Closed(ErrorKind::TimedOut));
}

#[test]
fn a_client_cannot_report_as_a_matcher() {
    let mut rig = Rig::with([]);
    let conn = rig.accept(Protocol::Client);
    rig.send(conn, control::encode(&ToEntry::Report(Box::new(active(1, 0.0, 0.0)))));
    assert!(matches!(rig.answer(conn), Closed(_)));
    assert!(rig.entry.snapshot(rig.now).matchers.is_empty());
}

#[test]
fn a_ban_holds_through_a_disconnection_until_it_is_lifted() {
    let mut rig = Rig::with([active(1, 0.0, 0.0)]);
    rig.entry.ban(rig.now, name("game"), name("ann"), HOUR).unwrap();
    rig.entry.disconnect(rig.now, name("game"), name("ann")).unwrap();
    assert_eq!(rig.ask(ann_at(0.0, 0.0)), Closed(ErrorKind::Banned));
    assert_eq!(rig.ask(Login { name: Some(name("bob")), ..ann_at(0.0, 0.0) }), Go(1));

    rig.entry.unban(rig.now, name("game"), name("ann")).unwrap();
    assert_eq!(rig.ask(ann_at(0.0, 0.0)), Go(1));
    let Some(Order::Ban(lifted)) = rig.orders(1).pop() else { panic!("the matcher was not told") };
    assert_eq!(lifted.until, lifted.issued);
    let again = rig.entry.unban(rig.now, name("game"), name("ann"));
    assert_eq!(again.unwrap_err().kind(), ErrorKind::NotFound);
}

#[test]
fn a_restarted_entry_server_learns_bans_from_one_matcher_and_tells_the_next() {
    let mut before = Rig::with([active(1, 0.0, 0.0)]);
    before.entry.ban(before.now, name("game"), name("ann"), Duration::from_secs(3)).unwrap();
    before.entry.turn(before.now, &mut before.net);
    let Some(Order::Ban(ban)) = before.orders(1).pop() else { panic!("the matcher was not told") };

    let mut rig = Rig::with([]);
    let conn = rig.add(active(1, 0.0, 0.0));
    rig.send(conn, control::encode(&ToEntry::Ban(ban.clone())));
    rig.add(active(2, 100.0, 0.0));
    assert_eq!(rig.orders(2), [Order::Ban(ban)]);
    assert_eq!(rig.ask(ann_at(0.0, 0.0)), Closed(ErrorKind::Banned));
    rig.run(3.0);
    assert_eq!(rig.ask(ann_at(0.0, 0.0)), Go(1));
}

#[test]
fn the_table_of_bans_is_bounded() {
    let mut rig = Rig::new(EntrySettings { bans_max: 1, ..Default::default() });
    rig.entry.disconnect(rig.now, name("game"), name("cy")).unwrap();
    rig.entry.ban(rig.now, name("game"), name("ann"), HOUR).unwrap();
    let refusal = rig.entry.ban(rig.now, name("game"), name("bob"), HOUR).unwrap_err();
    assert!(refusal.to_string().contains("bans_max"), "{refusal}");
}
