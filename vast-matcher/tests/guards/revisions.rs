//! What clients of each revision are sent of an object that has a rotation and a precision.

use vast_core::error::ErrorKind;
use vast_core::geometry::Point;
use vast_core::io::ConnId;
use vast_core::wire::client::{Down, Up};
use vast_core::wire::compact::Decoder;
use vast_core::wire::hot::Update;
use vast_core::wire::object::{Motion, Object};
use vast_core::wire::precision::{Precision, Step};
use vast_core::wire::revision::Revision;
use vast_core::wire::sent::Sent;
use vast_core::wire::{control, hot};

use crate::bench::Bench;
use crate::effort::watch;
use crate::{assert_refused, bench, object};

const TURNED: Option<[f32; 4]> = Some([0.0, 0.6, 0.0, 0.8]);

fn rock(bench: &Bench, precision: Option<f64>) -> Object {
    let precision = Precision { position: precision.map(Step::new), rotation: None };
    let motion = Motion { rotation: TURNED, precision, ..Motion::default() };
    Object { motion, state: vec![1; 1000].into(), ..object(bench, "ann/rock", "ann") }
}

/// Sends the object's present version, late enough for its watchers to get it on the stream.
fn put(bench: &mut Bench, conn: ConnId, object: &Object) {
    bench.wait(Sent::REST);
    let mut frame = Vec::new();
    Update::of(1, object, true).put(Revision::NEWEST, &mut frame);
    bench.write(conn, &frame);
}

/// A watcher, and the last that it has been told of the one object.
struct Watcher {
    conn: ConnId,
    decoder: Decoder,
    motion: Motion,
    state: Vec<u8>,
}

impl Watcher {
    fn join(bench: &mut Bench, who: &str, revision: Option<Revision>) -> Self {
        let conn = bench.join_as("any", who, revision);
        bench.say(conn, &watch(0));
        let mut watcher = Self {
            conn,
            decoder: Decoder::default(),
            motion: Motion::default(),
            state: Vec::new(),
        };
        watcher.read(bench);
        watcher
    }

    /// Gives the tag and the length of each hot frame.
    fn read(&mut self, bench: &mut Bench) -> Vec<(u8, usize)> {
        let mut frames = Vec::new();
        let mut take = |update: &Update<'_>| {
            self.motion = update.motion;
            update.state.into_iter().for_each(|state| self.state = state.to_vec());
        };
        while let Some(body) = bench.wires.of(self.conn).stream.next(usize::MAX).unwrap() {
            frames.extend(hot::is_hot(&body).then_some((body[0], body.len())));
            match hot::Down::decode(&body).unwrap() {
                Some(hot::Down::Update(update)) => {
                    self.decoder.note_update(&update);
                    take(&update);
                }
                Some(hot::Down::Patch(update)) => take(&self.decoder.apply_patch(&update).unwrap()),
                Some(hot::Down::Keyframes(block)) => {
                    self.decoder.keyframes(block, &mut take).unwrap()
                }
                Some(hot::Down::Samples(block)) => self.decoder.samples(block, &mut take).unwrap(),
                _ => {
                    if let Down::Enter { alias, object, extras } = control::decode(&body).unwrap() {
                        self.decoder.enter(alias, &object);
                        take(&Update::of(alias, &object.with(extras), true));
                    }
                }
            }
        }
        frames
    }
}

#[test]
fn a_client_of_the_first_revision_gets_every_object_exact_and_whole() {
    for (precision, tag) in [(Some(0.5), 136), (None, 135)] {
        let mut bench = bench();
        let (ann, mut rock) = (bench.join("any", "ann"), rock(&bench, precision));
        bench.say(ann, &Up::create(1, rock.clone(), None));
        let mut old = Watcher::join(&mut bench, "old", None);
        let mut new = Watcher::join(&mut bench, "new", Some(Revision(99)));

        rock.motion.position = Point::new(1.01, 2.0);
        (rock.version, rock.state_version) = (1, 1);
        rock.state = [&rock.state[..500], &[2], &rock.state[501..]].concat().into();
        put(&mut bench, ann, &rock);

        assert!(matches!(old.read(&mut bench)[..], [(133, 1000..)]));
        assert_eq!((old.motion.position, old.motion.rotation), (rock.motion.position, None));
        assert!(matches!(new.read(&mut bench)[..], [(found, ..60)] if found == tag));
        let x = if precision.is_some() { 1.0 } else { 1.01 };
        assert_eq!((new.motion.position, new.motion.rotation), (Point::new(x, 2.0), TURNED));
        assert_eq!([&old.state, &new.state], [&rock.state; 2]);
    }
}

#[test]
fn a_manager_that_uses_a_state_version_twice_cannot_spoil_a_watchers_patches() {
    for precision in [Some(0.5), None] {
        let mut bench = bench();
        let (ann, mut rock) = (bench.join("any", "ann"), rock(&bench, precision));
        (rock.version, rock.state_version) = (5, 5);
        bench.say(ann, &Up::create(1, rock.clone(), None));

        (rock.version, rock.state) = (6, vec![1; 200].into());
        bench.say(ann, &Up::create(2, rock.clone(), None));
        let mut bob = Watcher::join(&mut bench, "bob", Some(Revision::NEWEST));
        (rock.version, rock.state_version, rock.state) = (7, 7, vec![1; 1001].into());
        bench.say(ann, &Up::create(3, rock.clone(), None));

        bob.read(&mut bench);
        assert_eq!(bob.state, rock.state);
    }
}

#[test]
fn a_rotation_or_a_precision_that_the_sdk_would_refuse_is_refused() {
    let mut bench = bench();
    let (ann, mut rock) = (bench.join("any", "ann"), rock(&bench, None));
    bench.say(ann, &Up::create(1, rock.clone(), None));
    (rock.version, rock.motion.rotation) = (1, Some([f32::NAN; 4]));
    put(&mut bench, ann, &rock);
    assert_refused(&mut bench, ann, ErrorKind::Invalid, "quaternion");

    rock.motion.rotation = None;
    rock.motion.precision.position = Some(Step { digits: 1, exponent: -128 });
    bench.say(ann, &Up::create(2, rock, None));
    assert_refused(&mut bench, ann, ErrorKind::Invalid, "precision");
}
