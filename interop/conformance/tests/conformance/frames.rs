//! What a matcher makes of unusual frames, and of datagrams out of their epoch.

use std::time::Duration;

use anyhow::{Result, bail};
use tokio::time::timeout;
use vast_conformance::connection::Connection;
use vast_conformance::wire::{Area, Down, Encoding, ErrorKind, Hot, Up, frame};

use crate::rig::*;

const PING_INTERVAL: Duration = Duration::from_millis(125);

fn publication(seq: u64, reliable: bool, channel: &str, text: &str) -> Vec<u8> {
    let (channel, area, payload) = (channel.to_owned(), Area::Point(WEST), text.into());
    Hot::Publish { seq, reliable, channel, area, payload }.to_bytes()
}

/// Sends a flush, and returns what comes before its answer.
async fn flush(connection: &mut Connection) -> Result<Vec<Down>> {
    connection.send(&Up::Flush { request: 99 }).await?;
    let mut before = Vec::new();
    loop {
        match next_control(connection).await? {
            Down::Done { request: 99 } => return Ok(before),
            Down::Pong { .. } => {}
            message => before.push(message),
        }
    }
}

/// Once it returns, the matcher has had the datagrams before it, since loopback keeps their order.
/// A ping that follows another too closely gets no answer, so it is repeated. `sent` tells calls apart.
async fn ping(connection: &mut Connection, sent: u64) -> Result<()> {
    loop {
        connection.send_unreliable(&Up::Ping { sent }.to_bytes()).await?;
        while let Ok(message) = timeout(PING_INTERVAL, next_control(connection)).await {
            match message? {
                Down::Pong { sent: answered, .. } if answered == sent => return Ok(()),
                Down::Pong { .. } => {}
                message => bail!("{message:?} came instead of a `Pong`"),
            }
        }
    }
}

#[test]
fn padding_and_unknown_tags_get_no_answer_on_either_lane() -> Result<()> {
    run(async |cluster| {
        let mut ann = bare(cluster, "ann", WEST).await?;
        for body in [&[][..], &[127, 1, 2], &[255, 1, 2]] {
            ann.send_body(body).await?;
            ann.send_unreliable(body).await?;
        }
        ping(&mut ann, 1).await?;
        assert_eq!(flush(&mut ann).await?, []);
        Ok(())
    })
}

#[test]
fn bytes_after_the_last_known_field_are_ignored() -> Result<()> {
    run(async |cluster| {
        let longer = |body: Vec<u8>| [body, vec![1, 2, 3]].concat();
        let mut ann = bare(cluster, "ann", WEST).await?;
        let mut bob = sdk(cluster, "bob", EAST).await?;
        let spec = subscription("chat", Area::Everywhere);
        ann.send_body(&longer(Up::Subscribe { request: 1, id: 1, spec }.to_bytes())).await?;
        assert_eq!(next_control(&mut ann).await?, Down::Done { request: 1 });
        ann.send_body(&longer(Hot::Move { seq: 1, to: at(251.0, 250.0) }.to_bytes())).await?;

        // The SDK ignores a peer message that it does not know, and the end of one that it does.
        let bodies = [vec![100, 1, 2], vec![], longer(direct("hi").to_bytes())];
        for (seq, body) in (2..).zip(bodies) {
            ann.send_body(&longer(Up::Unicast { seq, to: "bob".into(), body }.to_bytes())).await?;
        }
        assert_eq!(flush(&mut ann).await?, []);
        bob.hears(&["ann: hi"]).await
    })
}

#[test]
fn a_frame_may_be_cut_anywhere_on_the_stream() -> Result<()> {
    run(async |cluster| {
        let mut ann = bare(cluster, "ann", WEST).await?;
        let mut bob = sdk(cluster, "bob", EAST).await?;
        bob.subscribe("chat", vast_client::Area::everywhere()).await?;
        let text = "x".repeat(130);
        let bytes = frame(&publication(1, true, "chat", &text));
        // Inside the length, after it, after the tag, and before the last byte.
        let cuts = [0, 1, 2, 3, bytes.len() - 1, bytes.len()];
        for (number, cut) in (0..).zip(cuts.windows(2)) {
            ann.send_raw(&bytes[cut[0]..cut[1]]).await?;
            ping(&mut ann, number).await?;
        }
        bob.hears(&[text]).await
    })
}

#[test]
fn a_malformed_frame_is_rejected_and_the_session_goes_on() -> Result<()> {
    run(async |cluster| {
        let mut ann = bare(cluster, "ann", WEST).await?;
        let whole = Up::Unsubscribe { request: 1, id: 1 }.to_bytes();
        ann.send_body(&whole[..1]).await?;
        let [Down::Rejected { seq: None, error }] = &flush(&mut ann).await?[..] else {
            bail!("no rejection");
        };
        assert_eq!(error.kind, ErrorKind::Protocol);
        Ok(())
    })
}

#[test]
fn a_length_that_cannot_be_read_ends_the_session() -> Result<()> {
    run(async |cluster| {
        let mut ann = bare(cluster, "ann", WEST).await?;
        ann.send_raw(&[0xff; 11]).await?;
        let Down::Closed { error } = next_control(&mut ann).await? else { bail!("no `Closed`") };
        assert_eq!(error.kind, ErrorKind::Protocol);
        Ok(())
    })
}

#[test]
fn a_datagram_waits_for_its_epoch_and_is_dropped_after_it() -> Result<()> {
    run(async |cluster| {
        let mut ann = bare(cluster, "ann", WEST).await?;
        let mut bob = session(cluster, "bob", WEST).await?;
        for (id, channel) in (1..).zip(["chat", "other"]) {
            bob.subscribe(id, subscription(channel, Area::Everywhere)).await?;
        }

        // Read at once, it would be the newer message that makes the first one stale.
        ann.send_datagram(1, &publication(2, false, "chat", "second"))?;
        ping(&mut ann, 1).await?;
        ann.send_body(&publication(1, false, "chat", "first")).await?;
        bob.hears(&["first"]).await?;
        ann.send(&Up::Epoch).await?;
        bob.hears(&["second"]).await?;

        // Only its epoch is stale: its seq is the highest so far.
        ann.send_datagram(0, &publication(3, false, "other", "stale"))?;
        ann.send_datagram(1, &publication(4, false, "other", "fresh"))?;
        bob.hears(&["fresh"]).await
    })
}
