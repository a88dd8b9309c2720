use vast_core::geometry::{Rect, Xy};
use vast_core::name::MatcherId;
use vast_core::wire::cluster::{Order, Phase, Report};
use vast_entry::EntrySettings;

use crate::rig::{Answer, Rig, TICK, active, ann_at, report, warm_up_seconds};

fn unplaced(id: u64) -> Report {
    report(id, Phase::Unplaced, None)
}

/// The site and the bootstrap peer of each `Place` that a matcher has been sent.
fn places(rig: &mut Rig, id: u64) -> Vec<(Xy, Option<u64>)> {
    let place = |order| match order {
        Order::Place { site, via, .. } => Some((site, via.map(|contact| contact.id.0))),
        _ => None,
    };
    rig.orders(id).into_iter().filter_map(place).collect()
}

#[test]
fn one_matcher_founds_the_overlay_after_the_warm_up_and_the_others_join_it() {
    let mut rig = Rig::new(EntrySettings::default());
    let (first, second) = (Xy::new(1.0, 2.0), Xy::new(3.0, 4.0));
    rig.add(report(1, Phase::Unplaced, Some(first)));
    rig.add(report(2, Phase::Unplaced, Some(second)));
    rig.run(warm_up_seconds() - TICK.as_secs_f64());
    assert_eq!(places(&mut rig, 1), []);
    rig.tick();
    assert_eq!((places(&mut rig, 1), places(&mut rig, 2)), (vec![(first, None)], vec![]));

    *rig.matcher(1) = active(1, 1.0, 2.0);
    rig.tick();
    assert_eq!(places(&mut rig, 2), [(second, Some(1))]);
}

#[test]
fn another_matcher_founds_when_the_founder_dies() {
    let mut rig = Rig::with([unplaced(1), unplaced(2)]);
    rig.matchers.remove(&1);
    rig.run(2.0);
    assert!(matches!(places(&mut rig, 2)[..], [(_, None)]));
}

#[test]
fn a_restarted_entry_server_joins_newcomers_to_the_running_overlay_and_its_name_plane() {
    let mut rig = Rig::new(EntrySettings::default());
    rig.add(unplaced(1));
    rig.run(1.0);
    let plane = Rect::new(Xy::new(-5.0, -5.0), Xy::new(5.0, 5.0));
    rig.add(Report { name_plane: Some(plane), ..active(2, 0.0, 0.0) });
    let [Order::Place { via: Some(via), name_plane, .. }] = &rig.orders(1)[..] else { panic!() };
    assert_eq!((via.id, *name_plane), (MatcherId(2), plane));
}

#[test]
fn a_stuck_joiner_gets_another_guide_each_second() {
    let mut rig = Rig::with([active(1, 0.0, 0.0), active(2, 100.0, 0.0)]);
    let site = Xy::new(90.0, 0.0);
    rig.add(report(3, Phase::Unplaced, Some(site)));
    *rig.matcher(3) = report(3, Phase::Joining, Some(site));
    rig.run(2.0);
    assert_eq!(places(&mut rig, 3), [(site, Some(2)), (site, Some(1)), (site, Some(2))]);
}

#[test]
fn matchers_without_a_site_spread_over_the_world() {
    let mut rig = Rig::with([active(1, 500.0, 500.0)]);
    let mut sites = vec![Xy::new(500.0, 500.0)];
    for id in 2..=9 {
        rig.add(unplaced(id));
        let site = places(&mut rig, id)[0].0;
        assert!(EntrySettings::default().cluster.world.grown(-50.0).contains(site), "{site}");
        assert!(sites.iter().all(|other| other.distance(site) > 200.0), "{site} among {sites:?}");
        sites.push(site);
    }
}

#[test]
fn under_load_a_matcher_without_a_site_goes_into_the_hot_spot() {
    let sample = (0..64).map(|index| [800.0 + index as f32, 800.0]).collect();
    let mut rig = Rig::with([Report { clients: 900, sample, ..active(1, 700.0, 700.0) }]);
    rig.add(unplaced(2));
    assert!(places(&mut rig, 2)[0].0.distance(Xy::new(832.0, 800.0)) < 32.0);
}

#[test]
fn spares_and_matchers_that_obey_another_entry_server_are_not_placed() {
    let disobedient = Report { obeys: false, ..unplaced(2) };
    let mut rig = Rig::with([active(1, 0.0, 0.0), disobedient, report(3, Phase::Spare, None)]);
    rig.run(20.0);
    assert_eq!((rig.orders(2), rig.orders(3)), (vec![], vec![]));
}

#[test]
fn a_spare_founds_the_overlay_for_a_client_that_has_no_other() {
    let mut rig = Rig::with([report(1, Phase::Spare, None)]);
    assert_eq!(rig.ask(ann_at(0.0, 0.0)), Answer::Queued);
    rig.run(1.0);
    assert!(matches!(places(&mut rig, 1)[..], [(_, None)]));
}

#[test]
fn a_silent_matcher_is_dropped() {
    let mut rig = Rig::with([active(1, 0.0, 0.0), active(2, 100.0, 0.0)]);
    let (conn, _) = rig.matchers.remove(&1).unwrap();
    rig.run(2.0);
    assert!(rig.net.ended.contains(&conn));
    assert_eq!(rig.entry.snapshot(rig.now).matchers.len(), 1);
    assert_eq!(rig.entry.counters().matchers_lost, 1);
    assert!(rig.read::<Order>(conn).len() >= 4, "four heartbeats in a failure timeout");
}

#[test]
fn a_matcher_that_reconnects_replaces_its_old_connection() {
    let mut rig = Rig::with([]);
    let old = rig.add(active(1, 0.0, 0.0));
    rig.add(active(1, 0.0, 0.0));
    assert!(rig.net.ended.contains(&old));
    rig.run(3.0);
    rig.entry.drain(MatcherId(1)).unwrap();
    rig.tick();
    assert_eq!(rig.orders(1), [Order::Drain]);
    assert_eq!(rig.entry.counters().matchers_lost, 0);
}

#[test]
fn strangers_are_introduced_on_the_second_look() {
    let mut rig = Rig::with([active(1, 0.0, 0.0), active(2, 100.0, 0.0), active(3, 200.0, 0.0)]);
    rig.matcher(1).neighbours = vec![MatcherId(2)];
    rig.matcher(2).neighbours = vec![MatcherId(1)];
    rig.run(1.0);
    assert_eq!(rig.orders(2), []);
    rig.run(1.0);
    let contact = rig.matcher(3).contact.clone();
    assert_eq!(rig.orders(2), [Order::Meet { contact, site: Xy::new(200.0, 0.0) }]);
    assert_eq!((rig.orders(1).len(), rig.orders(3).len()), (0, 1));
    assert_eq!(rig.entry.snapshot(rig.now).edges_missing, 1);
}

#[test]
fn cells_that_meet_only_at_a_corner_need_no_introduction() {
    let corners = [(0.0, 0.0), (100.0, 0.0), (100.0, 100.0), (0.0, 100.0)];
    let mut rig = Rig::with((0..).zip(corners).map(|(id, (x, y))| Report {
        neighbours: vec![MatcherId((id + 1) % 4), MatcherId((id + 3) % 4)],
        ..active(id, x, y)
    }));
    rig.run(5.0);
    assert_eq!(rig.entry.counters().introductions, 0);
}

#[test]
fn numbers_that_are_not_finite_in_a_report_are_ignored() {
    let sample = vec![[f32::NAN, 0.0], [f32::INFINITY, 1.0]];
    let hot = Report { clients: 3000, sample, ..active(2, 1.0, 1.0) };
    let mut rig = Rig::with([active(1, f64::NAN, 0.0), hot, active(3, 50.0, 50.0)]);
    rig.run(5.0);
    assert_eq!(rig.ask(ann_at(50.0, 50.0)), Answer::Go(3));
}
