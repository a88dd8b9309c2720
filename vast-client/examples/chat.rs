//! An async client: greets whoever is near, and prints what they say for five seconds.
//!
//! `cargo run -p vast-client --example chat -- TICKET NAME`

use std::time::Duration;

use vast_client::{Area, Connector, Event, Point};

#[tokio::main(flavor = "current_thread")]
async fn main() -> anyhow::Result<()> {
    let [_, ticket, name] = &std::env::args().collect::<Vec<_>>()[..] else {
        anyhow::bail!("usage: chat TICKET NAME");
    };
    let mut client = Connector::new(ticket).name(name).connect(Point::new(500.0, 500.0)).await?;
    client.subscribe("chat", Area::around_me(100.0)).await?;
    client.publish("chat", client.position(), "hello")?;

    let handle = client.handle();
    tokio::spawn(async move {
        tokio::time::sleep(Duration::from_secs(5)).await;
        handle.leave().await
    });

    while let Some(event) = client.next().await {
        match event {
            Event::Message(message) => {
                println!("{}: {}", message.from(), String::from_utf8_lossy(message.payload()));
            }
            Event::Gap => println!("(some messages may be missing)"),
            Event::Closed(why) => println!("({why})"),
            _ => {}
        }
    }
    Ok(())
}
