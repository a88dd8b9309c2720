use std::time::Duration;

use vast_core::wire::cluster::{Order, Phase, Report};

use crate::crowd::Crowd;
use crate::rig::{Answer, Rig, active, ann_at, report};

const MEAN: f64 = 5000.0 / 16.0;

/// Four in five of 5,000 clients have come to a square with the given side.
fn stampede(centre: (f64, f64), side: f64, seed: u64) -> Crowd {
    let mut crowd = Crowd::new(4, 5000, seed);
    crowd.run(1.0);
    crowd.gather(0..4000, centre, side);
    crowd
}

#[test]
fn an_even_cluster_is_left_alone_however_busy() {
    let mut crowd = Crowd::new(4, 16_000, 1);
    crowd.run(15.0);
    assert_eq!(crowd.orders, []);
}

#[test]
fn an_uneven_cluster_is_left_alone_while_no_matcher_is_busy() {
    let mut crowd = Crowd::new(4, 240, 1);
    crowd.gather(0..240, (100.0, 100.0), 50.0);
    crowd.run(30.0);
    assert_eq!(crowd.orders, []);
}

#[test]
fn sites_follow_a_crowd_and_then_hold_still() {
    let centres = [(500.0, 500.0), (130.0, 120.0), (950.0, 400.0), (300.0, 700.0)];
    for (seed, centre) in (0..).zip(centres) {
        let mut crowd = stampede(centre, 100.0, seed);
        crowd.run(10.0);
        assert!(crowd.busiest() <= 1.3 * MEAN, "{centre:?}: {}", crowd.busiest());
        assert!(crowd.fullest_cell() <= 1.5 * MEAN, "{centre:?}: {}", crowd.fullest_cell());
        crowd.run(10.0);
        let moves = crowd.moves();
        crowd.run(40.0);
        assert_eq!(crowd.moves(), moves, "{centre:?}");
    }
}

#[test]
fn sites_keep_their_distance_at_every_step() {
    let mut crowd = stampede((400.0, 400.0), 25.0, 1);
    for _ in 0..40 {
        crowd.run(0.25);
        let sites = crowd.sites();
        for (index, (_, a)) in sites.iter().enumerate() {
            assert!(sites[..index].iter().all(|(_, b)| a.distance(*b) >= 10.0), "{sites:?}");
        }
    }
    assert!(crowd.moves() > 0);
    assert!(crowd.busiest() <= 1.3 * MEAN, "{}", crowd.busiest());
}

#[test]
fn a_crowd_on_one_exact_point_spills_over_and_stays_spilt() {
    let mut crowd = stampede((333.0, 333.0), 0.0, 1);
    crowd.run(5.0);
    for _ in 0..30 {
        crowd.run(1.0);
        assert!(crowd.busiest() <= 1.3 * MEAN, "{}", crowd.busiest());
    }
    assert_eq!(crowd.moves(), 0, "no site can split a point");
}

#[test]
fn sites_go_back_to_rest_and_quotas_end_once_the_crowd_has_gone() {
    let rest = Crowd::new(4, 0, 1).sites();
    let mut crowd = stampede((700.0, 300.0), 100.0, 1);
    crowd.run(10.0);
    assert_ne!(crowd.sites(), rest);
    crowd.disperse();
    crowd.run(30.0);
    assert_eq!(crowd.sites(), rest);
    crowd.orders.clear();
    crowd.run(10.0);
    assert_eq!(crowd.orders, []);
}

#[test]
fn a_small_crowd_draws_only_nearby_sites_and_lets_them_go_while_another_stays() {
    let rest = Crowd::new(6, 0, 1).sites();
    let mut crowd = Crowd::new(6, 1400, 1);
    crowd.gather(0..500, (90.0, 90.0), 80.0);
    crowd.gather(500..1000, (910.0, 910.0), 80.0);
    crowd.run(10.0);
    let moved = |crowd: &Crowd, ids: std::ops::Range<usize>| {
        ids.filter(|&id| crowd.sites()[id] != rest[id]).count()
    };
    assert!(crowd.fullest_cell() <= 250.0, "{}", crowd.fullest_cell());
    assert!(moved(&crowd, 0..18) > 0 && moved(&crowd, 0..36) <= 8);

    crowd.gather(0..500, (500.0, 500.0), 1000.0);
    crowd.run(30.0);
    assert_eq!(moved(&crowd, 0..18), 0);
    assert!(crowd.fullest_cell() <= 250.0, "{}", crowd.fullest_cell());
}

#[test]
fn a_spare_goes_in_only_when_moving_is_not_enough_and_retires_later() {
    let mut crowd = Crowd::new(2, 1100, 1);
    crowd.rig.add(report(8, Phase::Spare, None));
    crowd.rig.add(report(9, Phase::Spare, None));
    let late = crowd.clients.split_off(700);
    crowd.gather(0..700, (200.0, 200.0), 100.0);
    crowd.run(20.0);
    assert_eq!(crowd.sites().len(), 4);

    crowd.clients.extend(late);
    crowd.gather(0..1100, (200.0, 200.0), 100.0);
    crowd.run(30.0);
    let [.., (8, site)] = crowd.sites()[..] else { panic!("{:?}", crowd.sites()) };
    assert!((site.x - 200.0).hypot(site.y - 200.0) < 100.0, "{site}");
    assert!(crowd.busiest() <= 1.3 * 220.0, "{}", crowd.busiest());

    crowd.clients.truncate(300);
    crowd.run(15.0);
    let counters = crowd.rig.entry.counters();
    assert_eq!((crowd.sites().len(), counters.spares_placed, counters.spares_retired), (4, 1, 1));
}

#[test]
fn matchers_that_obey_another_entry_server_get_no_orders() {
    let mut crowd = stampede((500.0, 500.0), 100.0, 1);
    (0..8).for_each(|id| crowd.rig.matcher(id).obeys = false);
    crowd.run(20.0);
    assert!(crowd.moves() > 0);
    assert!(crowd.orders.iter().all(|(id, _)| *id >= 8));
}

#[test]
fn nearing_the_cap_or_lagging_for_long_is_pressure() {
    let strains: [fn(&mut Report); 2] =
        [|report| report.clients_max = 220, |report| report.lag = Duration::from_millis(200)];
    for strain in strains {
        let mut crowd = Crowd::new(2, 200, 1);
        crowd.gather(0..200, (250.0, 250.0), 400.0);
        crowd.run(3.0);
        assert_eq!(crowd.orders, []);
        strain(crowd.rig.matcher(0));
        crowd.run(6.0);
        assert!(crowd.fullest_cell() <= 176.0, "{}", crowd.fullest_cell());
    }
}

#[test]
fn a_small_crowd_that_fills_a_core_draws_a_spare_in() {
    let mut rig =
        Rig::with([Report { clients: 200, ..active(1, 0.0, 0.0) }, report(8, Phase::Spare, None)]);
    rig.run(5.0);
    assert_eq!(rig.entry.counters().spares_placed, 0);
    rig.matcher(1).clients_carried = Some(150);
    rig.run(2.0);
    assert_eq!(rig.entry.counters().spares_placed, 1);
}

#[test]
fn of_two_matchers_with_equal_heads_the_one_with_more_work_sheds_clients() {
    let even = |id, x| Report { clients: 200, sample: vec![[x as f32, 0.0]], ..active(id, x, 0.0) };
    let mut rig =
        Rig::with([Report { clients_carried: Some(150), ..even(1, 0.0) }, even(2, 500.0)]);
    rig.run(0.5);
    let quota = rig.orders(1).into_iter().find_map(|order| match order {
        Order::Quota { clients, spill } => {
            Some((clients, spill.iter().map(|it| it.0.id.0).collect()))
        }
        _ => None,
    });
    assert_eq!(quota, Some((Some(150), vec![2])));
}

#[test]
fn a_joiner_passes_over_a_matcher_at_its_quota() {
    let hot = Report { clients: 1000, sample: vec![[0.0, 0.0]], ..active(1, 0.0, 0.0) };
    let mut rig = Rig::with([hot, active(2, 500.0, 0.0)]);
    assert_eq!(rig.ask(ann_at(0.0, 0.0)), Answer::Go(1));
    rig.run(0.5);
    assert_eq!(rig.ask(ann_at(0.0, 0.0)), Answer::Go(2));
}

#[test]
fn a_draining_matcher_is_told_who_has_room() {
    let draining = Report { clients: 10, phase: Phase::Draining, ..active(1, 0.0, 0.0) };
    let full = Report { clients: 5, clients_max: 5, ..active(2, 10.0, 0.0) };
    let far = Report { clients: 5, clients_max: 100, ..active(3, 900.0, 0.0) };
    let mut rig = Rig::with([draining, full, far.clone()]);
    rig.run(0.5);
    let spill = vec![(far.contact, far.site.unwrap(), 95)];
    assert_eq!(rig.orders(1), [Order::Quota { clients: None, spill }]);
}

#[test]
fn among_a_thousand_matchers_a_hot_spot_draws_only_its_surroundings() {
    let mut rig = Rig::with((0..1024).map(|id| {
        let (x, y) = (id % 32 * 31 + id * 7 % 5, id / 32 * 31 + id * 3 % 7);
        let dot = |n: u64| [(x + n % 8 * 3) as f32 - 10.0, (y + n / 8 * 3) as f32 - 10.0];
        let clients = if id == 500 { 3900 } else { 100 };
        Report { clients, sample: (0..64).map(dot).collect(), ..active(id, x as f64, y as f64) }
    }));
    rig.run(1.5);
    let is_move = |order: &Order| matches!(order, Order::Move { .. });
    let moved = (0..1024).filter(|&id| rig.orders(id).iter().any(is_move)).count();
    assert!((1..=64).contains(&moved), "{moved}");
}
