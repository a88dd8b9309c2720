//! A game loop with no async runtime: flies a ship east for five seconds and shows the others.
//!
//! `cargo run -p vast-client --example game_loop -- TICKET NAME`

use std::time::Duration;

use serde::{Deserialize, Serialize};
use vast_client::{Area, Connector, Event, Point, Put, Watch};

const FRAMES_PER_SECOND: u32 = 30;

#[derive(Debug, Serialize, Deserialize)]
struct Ship {
    health: u32,
}

fn main() -> anyhow::Result<()> {
    let [_, ticket, name] = &std::env::args().collect::<Vec<_>>()[..] else {
        anyhow::bail!("usage: game_loop TICKET NAME");
    };
    let mut client = Connector::new(ticket).name(name).connect(Point::new(480.0, 500.0)).wait()?;
    let mut watching = client.watch(Watch::new(Area::around_me(100.0)).types(["ship"]));
    let started = client.time();

    for frame in 0..5 * FRAMES_PER_SECOND {
        if let Some(result) = watching.poll() {
            result?;
        }
        while let Some(event) = client.poll() {
            match event {
                Event::Enter(ship) => {
                    println!("{} enters: {:?}", ship.name(), ship.typed::<Ship>())
                }
                Event::Leave { object, .. } => println!("{} leaves", object.name()),
                Event::Closed(why) => return Err(why.into()),
                _ => {}
            }
        }

        let now = client.time();
        let at = Point::new(480.0 + 10.0 * (now - started).as_secs_f64(), 500.0);
        let ship = Put::at(at).velocity([10.0, 0.0, 0.0]).threshold(0.5);
        let ship = ship.typed(&Ship { health: 100 })?;
        client.batch(|| client.move_to(at).and_then(|()| client.put("ship", ship)))?;

        if frame % FRAMES_PER_SECOND == 0 {
            for ship in client.objects() {
                println!("{} is at {}", ship.name(), ship.smoothed_at(now));
            }
        }
        std::thread::sleep(Duration::from_secs(1) / FRAMES_PER_SECOND);
    }
    Ok(client.leave().wait()?)
}
