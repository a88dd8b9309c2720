use std::time::Duration;

use vast_client::{Area, ErrorKind, Event, Put, Status};
use vast_cluster::LocalCluster;
use vast_core::name::MatcherId;

use crate::rig::*;

#[test]
fn a_client_resumes_with_its_subscriptions_views_and_objects() {
    let mut options = calm_options();
    options.matcher.cluster.failure_timeout = Duration::from_secs(3);
    let mut cluster = LocalCluster::start(options).unwrap();
    let (mut ann, mut bob) = (join(&cluster, "ann", WEST), join(&cluster, "bob", EAST));
    for client in [&ann, &bob] {
        done(client.subscribe("chat", EAST));
        done(client.watch(Area::everywhere()));
        client.put("ship", Put::at(WEST).state("before")).unwrap();
    }
    assert_eq!(next_words(&mut ann), "enter bob/ship before");
    assert_eq!(next_words(&mut bob), "enter ann/ship before");
    ann.renew(cluster.ticket("ann")).unwrap();

    cluster.kill_matcher(MatcherId(ann.matcher().unwrap())).unwrap();
    ann.publish("chat", EAST, "unconfirmed").unwrap();
    ann.put("ship", Put::at(WEST).state("after")).unwrap();
    assert_eq!(ann.flush().wait().unwrap_err().kind(), ErrorKind::Unconfirmed);
    assert_eq!(next_words(&mut ann), "Gap");
    assert_eq!(ann.status(), Status::Online);

    let words = std::iter::repeat_with(|| next_words(&mut bob));
    let mut heard: Vec<_> = words.filter(|words| words != "Gap").take(2).collect();
    heard.sort();
    assert_eq!(heard, ["unconfirmed", "update ann/ship after"]);
    let mut next_news =
        || std::iter::repeat_with(|| next_words(&mut ann)).find(|words| words != "Gap");
    bob.publish("chat", EAST, "welcome back").unwrap();
    assert_eq!(next_news().unwrap(), "welcome back");
    bob.put("ship", Put::at(WEST).state("after")).unwrap();
    assert_eq!(next_news().unwrap(), "update bob/ship after");
}

#[test]
fn a_drain_is_only_a_handoff() {
    let mut cluster = cluster();
    let (mut ann, bob) = (join(&cluster, "ann", WEST), join(&cluster, "bob", EAST));
    done(ann.subscribe("chat", WEST));
    cluster.drain_matcher(MatcherId(ann.matcher().unwrap())).unwrap();
    assert!(matches!(ann.next_timeout(WAIT_MAX), Some(Event::Handoff { .. })));
    bob.publish("chat", WEST, "still there").unwrap();
    assert_eq!(next_words(&mut ann), "still there");
}

#[test]
fn a_second_login_replaces_the_first_which_is_told() {
    let cluster = cluster();
    let mut first = join(&cluster, "ann", WEST);
    let second = join(&cluster, "ann", EAST);
    assert_eq!(next_words(&mut first), "closed Replaced");
    done(second.flush());
}
