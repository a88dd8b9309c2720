//! The rollback helper, against sorting.

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use vast_client::{Applied, ErrorKind, Time, Timeline};

fn log(senders: &[&str]) -> Timeline<Vec<u32>, u32> {
    let mut timeline = Timeline::new(Vec::new(), |log: &mut Vec<u32>, event| log.push(*event));
    senders.iter().for_each(|sender| timeline.add_sender(sender));
    timeline
}

#[test]
fn any_order_of_arrival_gives_the_sorted_state_and_the_final_one_only_grows() {
    let senders = ["a", "b", "c"];
    for seed in 0..50 {
        let mut rng = SmallRng::seed_from_u64(seed);
        let (mut timeline, mut clocks, mut all) = (log(&senders), [0; 3], Vec::new());
        for event in 0..100 {
            let sender = rng.random_range(0..3);
            clocks[sender] += rng.random_range(0..4);
            let was_final = timeline.final_state().clone();
            let applied =
                timeline.insert(senders[sender], Time::from_micros(clocks[sender]), event);
            all.push((clocks[sender], sender, event));
            all.sort_unstable();

            let before =
                |time| all.iter().filter(|at| at.0 < time).map(|at| at.2).collect::<Vec<_>>();
            let slowest = clocks.into_iter().min().unwrap();
            assert_eq!(applied.unwrap() == Applied::InOrder, all[all.len() - 1].2 == event);
            assert_eq!(*timeline.state(), before(u64::MAX));
            assert_eq!(timeline.final_before(), Time::from_micros(slowest));
            assert_eq!(*timeline.final_state(), before(slowest));
            assert!(timeline.final_state().starts_with(&was_final));
        }
    }
}

#[test]
fn a_silent_sender_holds_finality_back_until_it_is_overruled_or_removed() {
    let at = Time::from_micros;
    let mut timeline = log(&["a", "b"]);
    timeline.insert("a", at(10), 1).unwrap();
    timeline.insert("a", at(20), 2).unwrap();
    timeline.advance("a", at(30)).unwrap();
    assert!(timeline.final_state().is_empty());
    timeline.finalize_before(at(15));
    assert_eq!(timeline.insert("b", at(12), 3).unwrap_err().kind(), ErrorKind::Invalid);
    assert_eq!(*timeline.final_state(), [1]);
    timeline.remove_sender("b");
    assert_eq!(*timeline.final_state(), [1, 2]);
    assert_eq!(timeline.insert("b", at(40), 3).unwrap_err().kind(), ErrorKind::NotFound);
}
