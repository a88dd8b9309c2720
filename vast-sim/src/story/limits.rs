//! Bad input, odd sizes and a reader that stalls.

use vast_core::error::ErrorKind;
use vast_core::geometry::{Area, Point};
use vast_core::wire::hot;

use super::fixtures::{SITES, four_clients, four_matchers, matchers, millis, seconds, setup, talk};
use super::list::{Outcome, stories};
use crate::history::{Audience, payload};
use crate::oracle::Figure;
use crate::violation::require;

stories![
    bad_areas_get_a_typed_error_and_the_session_goes_on,
    unreliable_payloads_of_any_size_arrive_as_the_path_shrinks,
    a_reader_that_stalls_costs_others_nothing,
];

fn bad_areas_get_a_typed_error_and_the_session_goes_on(seed: u64) -> Outcome {
    let mut world = four_matchers(seed, setup())?;
    let clients @ [ann, ..] = four_clients(&mut world)?;
    for area in [
        Area::point((f64::NAN, 0.0)),
        Area::point((0.0, 0.0, f64::INFINITY)),
        Area::rect((0.0, 0.0), (1e26, 1.0)),
        Area::circle((0.0, 0.0), -1.0),
        Area::polygon([(0.0, 0.0), (9.0, 9.0), (9.0, 0.0), (0.0, 9.0)]),
    ] {
        let refusal = world.client(ann).session().publish("chat", area.clone(), b"", true);
        require!(refusal.is_err_and(|error| error.kind() == ErrorKind::Invalid), Story, "{area:?}");

        // The same to the matcher, as from an SDK that does not check. A move uses up its number.
        let last =
            world.client(ann).session().publish("unheard", Point::default().into(), b"", true);
        world.flush_all()?;
        let (seq, mut frame) = (last.unwrap_or_default() + 1, Vec::new());
        hot::Up::Publish { seq, reliable: true, channel: "chat", area, payload: b"" }
            .put(&mut frame);
        world.network.inject(world.host(ann), &frame);
        world.client(ann).move_to(SITES[0]);
        talk(&mut world, &clients, millis(400));
        let refusals = std::mem::take(&mut world.history.clients[ann.0].rejections);
        let is_told =
            matches!(&refusals[..], [refusal] if refusal.error.kind() == ErrorKind::Invalid);
        require!(is_told, Story, "the matcher answered {refusals:?}");
    }
    world.finish()
}

fn unreliable_payloads_of_any_size_arrive_as_the_path_shrinks(seed: u64) -> Outcome {
    let mut setup = setup();
    setup.conditions.datagram_bytes_max = 1400;
    let mut world = four_matchers(seed, setup)?;
    let [ann, bob, ..] = four_clients(&mut world)?;
    let around_a_datagram = (1080..1420).step_by(7);
    let sizes = [0, 1, 100].into_iter().chain(around_a_datagram.clone()).chain([5000, 100_000]);
    let sizes: Vec<usize> = sizes.chain([1300, 1300]).chain(around_a_datagram).collect();
    for (index, &bytes) in sizes.iter().enumerate() {
        if index > 0 && sizes[index - 1] == 1300 && bytes == 1300 {
            world.network.conditions().datagram_bytes_max = 1160;
        }
        let figure = Figure::Point(SITES[0]);
        world.client(ann).send(Audience::Area { channel: "chat", figure, reliable: false }, bytes);
        world.wait(millis(100));
    }
    let tally = world.finish()?;
    let got: Vec<usize> =
        world.history.client(bob).deliveries.iter().map(|got| got.payload.len()).collect();
    let first_lost = sizes.iter().zip(&got).position(|(sent, got)| sent != got);
    require!(
        got == sizes,
        Story,
        "{} of {} arrived, up to #{first_lost:?}",
        got.len(),
        sizes.len()
    );
    Ok(tally)
}

fn a_reader_that_stalls_costs_others_nothing(seed: u64) -> Outcome {
    const QUEUE_BYTES: usize = 256 << 10;
    let mut setup = setup();
    setup.matcher.player_limits.queue_bytes_max = QUEUE_BYTES as u32;
    setup.session.event_bytes_max = 64 << 10;
    let mut world = four_matchers(seed, setup)?;
    let [ann, bob, cat, _] = four_clients(&mut world)?;
    world.client(cat).move_to(SITES[1]);
    world.wait(seconds(1));

    world.client(bob).set_stalled(true);
    for _ in 0..1000 {
        let figure = Figure::Point(SITES[0]);
        world.client(ann).send(Audience::Area { channel: "chat", figure, reliable: true }, 4000);
        world.wait(millis(10));
        let held = world.network.backlog_bytes(matchers(&world)[1]);
        require!(held <= 2 * QUEUE_BYTES, Story, "the matcher holds {held} bytes");
    }
    world.client(ann).flush();
    world.wait(seconds(1));
    world.client(bob).set_stalled(false);
    let tally = world.finish()?;

    let (history, neighbour) = (&world.history, world.history.client(cat));
    let latencies = neighbour.deliveries.iter().filter_map(|got| {
        Some(got.moment.at - history.messages[payload::read(&got.payload)?.0].sent.at)
    });
    let (count, worst) = (neighbour.deliveries.len(), latencies.max().unwrap_or_default());
    require!(count == 1000 && worst < millis(150), Story, "{count} messages, up to {worst:?} late");
    require!(neighbour.gaps.is_empty() && !history.client(bob).gaps.is_empty(), Story, "{tally:?}");
    Ok(tally)
}
