use vast_client::{Area, ErrorKind, Event, Put, Watch};
use vast_core::grants::Role;

use crate::rig::*;

#[test]
fn an_object_enters_crosses_a_border_and_is_removed_once_for_two_watches() {
    let cluster = cluster();
    let (mut ann, bob) = (join(&cluster, "ann", WEST), join(&cluster, "bob", EAST));
    bob.put("ship", Put::at(WEST).state("new")).unwrap();
    bob.put("rock/1", Put::at(WEST)).unwrap();
    done(ann.watch(Watch::new(Area::everywhere()).types(["ship"])));
    done(ann.watch(Watch::new(Area::around_me(50.0)).types(["ship"])));
    assert_eq!(next_words(&mut ann), "enter bob/ship new");
    cross(&ann, EAST);
    cross(&bob, WEST);
    bob.put("ship", Put::at(EAST).typed(&[1, 2]).unwrap()).unwrap();
    assert_eq!(next_words(&mut ann), "update bob/ship [1,2]");
    let ship = ann.object("bob/ship").unwrap();
    assert_eq!((ship.position(), ship.version(), ship.typed()), (EAST, 1, Ok([1, 2])));
    assert_eq!(ship.typed::<String>().unwrap_err().kind(), ErrorKind::Invalid);
    bob.remove("ship").unwrap();
    bob.put("ship", Put::at(EAST).state("again")).unwrap();
    assert_eq!(next_words(&mut ann), "removed bob/ship");
    assert_eq!(next_words(&mut ann), "enter bob/ship again");
    drop(bob);
    assert_eq!(next_words(&mut ann), "removed bob/ship");
}

#[test]
fn a_margin_and_a_cap_shape_the_view() {
    let cluster = cluster();
    let (mut ann, bob) = (join(&cluster, "ann", WEST), join(&cluster, "bob", EAST));
    let put =
        |id: &str, x: f64| bob.put(id, Put::at((250.0 + x, 250.0)).state(x.to_string())).unwrap();
    ann.set_budget(None, Some(1)).unwrap();
    put("near", 9.0);
    put("far", 10.0);
    done(bob.flush());
    done(ann.watch(Watch::new(Area::around_me(10.0)).leave_margin(5.0)));
    assert_eq!(next_words(&mut ann), "enter bob/near 9");
    bob.remove("far").unwrap();
    done(bob.flush());
    put("near", 14.0);
    assert_eq!(next_words(&mut ann), "update bob/near 14");
    put("near", 16.0);
    assert_eq!(next_words(&mut ann), "leave bob/near");
}

#[test]
fn a_late_reader_catches_up_from_the_ring() {
    let cluster = cluster();
    let (mut ann, bob) = (join(&cluster, "ann", WEST), join(&cluster, "bob", EAST));
    bob.put("gun", Put::at(EAST).state("hot").events_kept(2)).unwrap();
    let watch = done(ann.watch(Area::everywhere()));
    assert_eq!(next_words(&mut ann), "enter bob/gun hot");
    bob.emit("gun", "a").unwrap();
    assert_eq!(next_words(&mut ann), "event a");
    done(ann.unwatch(watch));
    assert_eq!(next_words(&mut ann), "leave bob/gun");
    ["b", "c", "d"].into_iter().for_each(|shot| bob.emit("gun", shot).unwrap());
    done(bob.flush());
    done(ann.watch(Area::everywhere()));
    for words in ["enter bob/gun hot", "skipped 1..2", "event c", "event d"] {
        assert_eq!(next_words(&mut ann), words);
    }
}

#[test]
fn an_interaction_gets_a_reply_or_a_clear_failure() {
    let cluster = cluster();
    let (ann, mut bob) = (join(&cluster, "ann", WEST), join(&cluster, "bob", EAST));
    bob.put("blocks/7", Put::at(EAST)).unwrap();
    let (hit, steal) =
        (ann.interact("bob/blocks/7", "hit", "3"), ann.interact("bob/blocks/7", "steal", ""));
    for _ in 0..2 {
        let Event::Interaction(ask) = next(&mut bob) else { panic!("no interaction") };
        assert_eq!((ask.from(), ask.object().as_str()), ("ann", "bob/blocks/7"));
        match ask.command() {
            "hit" => bob.reply(&ask, ask.payload()).unwrap(),
            _ => bob.refuse(&ask, "mine").unwrap(),
        }
    }
    assert_eq!(done(hit), "3");
    assert_eq!(steal.wait().unwrap_err(), vast_client::Error::new(ErrorKind::Refused, "mine"));
    for object in ["bob/blocks/8", "nobody/blocks/7"] {
        assert_eq!(ann.interact(object, "hit", "").wait().unwrap_err().kind(), ErrorKind::NotFound);
    }
}

#[test]
fn an_object_changes_hands_without_leaving_and_outlives_its_owner() {
    let cluster = cluster();
    let (mut ann, bob) = (join(&cluster, "ann", WEST), join(&cluster, "bob", EAST));
    let mut keeper = done(connector(&cluster, "keeper", Role::Server).connect((750.0, 250.0)));
    let blind = join(&cluster, "blind", WEST);
    bob.put("pet", Put::at(EAST).state("cat")).unwrap();
    done(ann.watch(Area::everywhere()));
    assert_eq!(next_words(&mut ann), "enter bob/pet cat");

    for (to, kind) in [("blind", ErrorKind::Refused), ("nobody", ErrorKind::NotFound)] {
        assert_eq!(bob.give("pet", to).wait().unwrap_err().kind(), kind);
        assert_eq!(next_words(&mut ann), "update bob/pet cat");
    }
    done(bob.give("pet", "keeper"));
    let Event::Adopted { object, from, .. } = next(&mut keeper) else { panic!("no adoption") };
    assert_eq!((&**object.state(), &*from), (&b"cat"[..], "bob"));
    assert_eq!(next_words(&mut ann), "update bob/pet cat");
    assert_eq!(ann.object("bob/pet").unwrap().manager(), "keeper");

    let stroke = blind.interact("bob/pet", "stroke", "");
    let Event::Interaction(ask) = next(&mut keeper) else { panic!("the owner did not redirect") };
    keeper.reply(&ask, "purr").unwrap();
    assert_eq!(done(stroke), "purr");

    done(bob.leave());
    keeper.put(object.name(), Put::at(WEST).state("fed")).unwrap();
    assert_eq!(next_words(&mut ann), "update bob/pet fed");
    keeper.remove(object.name()).unwrap();
    assert_eq!(next_words(&mut ann), "removed bob/pet");
}
